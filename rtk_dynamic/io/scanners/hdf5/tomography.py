"""A Data Exchange or NXtomo file as a scan, in RTK's axes."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

import h5py
import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.io.limits import check_size
from rtk_dynamic.io.privacy import private_path
from rtk_dynamic.io.scanners.counts import COUNT_OPTIONS, Counts, counted_scan
from rtk_dynamic.io.scanners.interface import ReadOptions
from rtk_dynamic.io.scanners.references import with_given_references
from rtk_dynamic.io.scanners.rtk.geometry import placement, read_trajectory, with_pixels
from rtk_dynamic.io.scanners.rtk.projections import setting
from rtk_dynamic.io.scanners.window import WINDOW_OPTIONS, Window

from .layouts import Frames, Layout, is_tomography, layout_of
from .stage import frames_on_panel, stage, turns_the_other_way, with_angles_negated

_CACHE_BYTES = 2**28  # chunks often span many frames, and would be unpacked again for each
_DAMAGE = (OSError, KeyError, RuntimeError)  # what h5py raises; its texts hold the whole path


def may_hold_a_scan(path: Path) -> bool:
    """A damaged file may."""
    try:
        with h5py.File(path, locking=False) as file:
            return is_tomography(file)
    except _DAMAGE:
        return True


def read_tomography(path: Path, options: ReadOptions) -> Scan:
    path.open("rb").close()
    try:
        with h5py.File(path, locking=False, rdcc_nbytes=_CACHE_BYTES) as file:
            return _scan(layout_of(file), options)
    except _DAMAGE:
        raise InputError("is cut short or damaged, or is compressed with a plug-in that h5py lacks") from None


def _scan(layout: Layout, options: ReadOptions) -> Scan:
    views = len(layout.projections.numbers)
    if not views:
        raise InputError("holds no projections")
    if options.geometry is None:
        panel, header, warnings = stage(layout, options.rtk)
    else:
        panel, warnings = read_trajectory(options.geometry).panel, []
        if len(panel) != views:
            raise InputError(f"holds {views} projections, but {private_path(options.geometry)} has {len(panel)}")
        given = options.rtk.get("newspacing")
        pixel = (
            (panel.parallel and layout.sample_pixel) or layout.pixel if given is None else setting("newspacing", given)
        )
        if pixel is None:
            raise InputError("gives no pixel size with its unit; give --newspacing in mm")
        header = frames_on_panel(layout, tuple(pixel[:2]), 0, options.rtk)
    whole = with_pixels(panel, header)
    scan = _as_stored(layout, whole, options) if options.rtk.get("nolineint") else _converted(layout, whole, options)
    facts = {"kind": layout.kind, **scan.facts, **placement(panel, scan.geometry)}
    if options.geometry is None and not panel.parallel:
        mirrored = with_angles_negated(scan.geometry)
        other_way = turns_the_other_way(scan, mirrored)
        facts["angles"] = "negated, as the projections show" if other_way else "as stated"
        if other_way:
            scan = replace(scan, geometry=mirrored)
        elif other_way is None:
            warnings.append("the projections do not show which way the sample turns; its angles were taken as RTK's")
    return replace(scan, facts=facts, warnings=(*layout.warnings, *warnings, *scan.warnings))


def _converted(layout: Layout, whole: Geometry, options: ReadOptions) -> Scan:
    counts = Counts(layout.projections.__getitem__, whole, 0.0)
    if layout.darks and len(layout.darks.numbers) and options.dark is None and "idark" not in options.rtk:
        counts = replace(counts, dark=_mean(layout.darks, whole, "dark"))
    if options.i0 is None and options.flat is None:
        counts = replace(counts, air=_flat_fields(layout, whole))
    return counted_scan(with_given_references(counts, options), options.rtk)


def _flat_fields(layout: Layout, whole: Geometry) -> Callable[[int], Array]:
    """Linear between the means of the series that were taken before, during and after the scan."""
    series = [(place, frames) for place, frames in layout.flats if len(frames.numbers)]
    if not series:
        raise InputError(
            "has no flat fields; give --flat, --i0 (1 for transmissions), or --nolineint for line integrals"
        )
    check_size((len(series), *whole.shape))
    mean = cache(lambda k: _mean(series[k][1], whole, "flat"))

    def of_view(view: int) -> Array:
        before, share = divmod(float(np.interp(view, [place for place, _ in series], range(len(series)))), 1)
        return (1 - share) * mean(int(before)) + share * mean(int(before) + 1) if share else mean(int(before))

    return of_view


def _mean(frames: Frames, whole: Geometry, kind: str) -> Array:
    if frames.shape != whole.shape:
        raise InputError(f"its {kind} frames have the shape {frames.shape}, but the projections {whole.shape}")
    total = np.zeros(whole.shape)
    for place in range(len(frames.numbers)):
        total += frames[place]
    return (total / len(frames.numbers)).astype(np.float32)


def _as_stored(layout: Layout, whole: Geometry, options: ReadOptions) -> Scan:
    given = [name for name in ("i0", "flat", "dark") if getattr(options, name) is not None]
    if clash := given + [name for name in COUNT_OPTIONS if name in options.rtk and name not in WINDOW_OPTIONS]:
        raise InputError(f"{clash[0]} is for counts, and does not go with nolineint")
    window = Window.chosen(options.rtk, whole.shape)
    check_size((len(whole), *window.shape))
    integrals = np.empty((len(whole), *window.shape), np.float32)
    for view in range(len(whole)):
        integrals[view] = window.bin(window.crop(layout.projections[view]))
    return Scan(integrals, window.geometry(whole))
