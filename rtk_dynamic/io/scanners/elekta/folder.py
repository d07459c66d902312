"""An XVI folder as a scan, in RTK's axes."""

import re
from pathlib import Path

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.beam import VOLTAGES, Beam
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry, cropped, select
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.corrections.defects import faulty_pixels, sample_frames
from rtk_dynamic.io.images.image import Image
from rtk_dynamic.io.limits import check_size
from rtk_dynamic.io.privacy import naming
from rtk_dynamic.io.scanners.clipping import LEAST_FRACTION, saturation_warnings
from rtk_dynamic.io.scanners.frame_checks import frame_times, weak_frames
from rtk_dynamic.io.scanners.interface import ReadOptions
from rtk_dynamic.io.scanners.rtk.geometry import placement, read_trajectory, with_pixels
from rtk_dynamic.io.scanners.treatment_beam import remove_scatter
from rtk_dynamic.io.scanners.window import Window

from .flood import choose_i0
from .frames import Frame, FrameList
from .his import PANEL_MM, read_his
from .joining import Acquisition, acquisition
from .patient_setup import setup_facts
from .pixels import FULL_SCALE, NO_SIGNAL, SATURATED, Converter, line_integrals
from .settings import Settings

_SID_MM, _SDD_MM = 1000, 1536  # no file states them; RTK's Elekta readers assume the same
_BORDER = 4  # pixels that are dropped at each edge, as RTK does


def read_xvi(folder: Path, options: ReadOptions) -> Scan:
    """A geometry.xml, if given, replaces the folder's own list of frames."""
    geometry_file = options.geometry
    stated = read_trajectory(geometry_file) if geometry_file else None
    listing = None
    if geometry_file and stated:
        listing = FrameList(geometry_file, [Frame(k + 1) for k in range(len(stated.panel))], numbered=False)
    found = acquisition(folder, listing)
    rows, columns = found.shape
    if min(rows, columns) < 2 * _BORDER + 2:
        raise InputError(f"its frames of {columns} x {rows} pixels are too small")
    if rows != columns:
        found.warnings.append(f"the frames are not square; they were taken to span {PANEL_MM} mm both ways")
    window = Window.chosen(options.rtk, found.shape, _BORDER)
    check_size((len(found.usable()), *window.shape))
    _drop_blank_frames(found, window)

    kept, places = found.usable(), {seq: place for place, seq in enumerate(found.frames)}
    frames = [found.frames[seq] for seq in kept]
    spacing = np.array([PANEL_MM / columns, PANEL_MM / rows, 1])
    projections = np.empty((len(kept), *window.shape), np.float32)
    panel = select(stated.panel, np.array([places[seq] for seq in kept])) if stated else _panel(frames)
    centred = (1 - np.array([columns, rows, 1])) * spacing / 2
    whole = with_pixels(panel, Image(np.empty((0, rows, columns)), spacing, centred, np.eye(3)))

    geometry = window.geometry(whole)
    samples = np.array([_stored(found, kept[k], window) for k in sample_frames(len(kept))])
    settings = Settings(folder)
    i0, i0_source, i0_warnings = choose_i0(settings, options.i0, samples)
    unbinned = cropped(whole, window.rows, window.columns)
    faulty = faulty_pixels(line_integrals(samples, i0), unbinned, samples[0] <= SATURATED)
    convert = Converter(i0, spacing[0] * _SID_MM / _SDD_MM, faulty)
    for projection, seq in zip(projections, kept, strict=True):
        values = convert(_stored(found, seq, window))
        projection[:] = values if window.bins == (1, 1) else -np.log(window.bin(np.exp(-values)))
    found.warnings += remove_scatter(projections, np.array([frame.beam_on for frame in frames]), convert.limit)

    pixels = len(kept) * faulty.size
    times, time_warnings = frame_times({frame.seq: frame.seconds for frame in frames}, "DeltaMs", "Seq")
    setup, setup_warnings = setup_facts(folder, settings)
    found.warnings += setup_warnings
    facts = {
        "kind": "Elekta XVI",
        "geometry_from": "RTK geometry" if stated else found.listing.source.name,
        **found.listing.facts,
        **setup,
        **placement(panel, geometry),
        "i0": i0,
        "i0_from": i0_source,
        "acquired_frames": len(places),
        "dropped_seq": sorted(found.faults),
        "dropped_frames": sorted(places[seq] for seq in found.faults),
        "repaired_pixels_per_frame": round(convert.repaired / len(kept), 2),
        "saturated_percent": round(100 * convert.saturated / pixels, 2),
    }
    warnings = (*found.warnings, *found.dropped(), *i0_warnings, *_pixel_warnings(convert, len(kept)), *time_warnings)
    beam = _beam(settings, found.listing.facts.get("kV"), convert.limit)
    return Scan(projections, geometry, times=times, warnings=warnings, facts=facts, beam=beam)


def _beam(settings: Settings, listed_kv: float | None, saturation: float) -> Beam:
    voltages = (kv for kv in (listed_kv, settings.get("TubeKV")) if isinstance(kv, float))
    collimator = str(settings.get("CollimatorName"))
    return Beam(
        kv=next((kv for kv in voltages if VOLTAGES[0] <= kv <= VOLTAGES[1]), None),
        bow_tie={"F0": False, "F1": True}.get(str(settings.get("KVFilter"))),
        collimator=collimator if re.fullmatch(r"[SML]\d\d?", collimator) else None,
        saturation=saturation,
    )


def _panel(frames: list[Frame]) -> Geometry:
    angles, u, v = np.array([(frame.angle, frame.u_centre, frame.v_centre) for frame in frames]).T
    return Geometry.circular(
        angles, sid=_SID_MM, sdd=_SDD_MM, shape=(1, 1), pixel_spacing=1, projection_offset_x=-u, projection_offset_y=-v
    )


def _stored(found: Acquisition, seq: int, window: Window) -> Array:
    with naming(found.files[seq]):
        return window.crop(read_his(found.files[seq]))


def _drop_blank_frames(found: Acquisition, window: Window) -> None:
    """Frames that hold no image, or hardly any dose, although they are listed as exposed."""
    levels = {}
    for seq in found.usable():
        stored = _stored(found, seq, window)
        stored = stored[:: max(1, len(stored) // 64)]
        if ((stored <= SATURATED) | (stored == NO_SIGNAL)).all():
            found.faults[seq] = "blank image"
        else:
            levels[seq] = FULL_SCALE - stored[stored != NO_SIGNAL].mean()
    found.faults |= weak_frames(levels)


def _pixel_warnings(convert: Converter, frames: int) -> list[str]:
    warnings, size = [], frames * convert.faulty.size
    if convert.repaired:
        count = f"{convert.repaired} dead or stuck pixel values ({convert.repaired / frames:.3g} a frame)"
        warnings.append(f"replaced {count} by the mean of their neighbours")
    if convert.silent > LEAST_FRACTION * size:
        pixels = f"{100 * convert.silent / size:.1f}% of the pixels"
        warnings.append(f"{pixels} have no signal beside bright ones, and were taken for saturated air")
    return warnings + saturation_warnings(convert.saturated / size, convert.limit)
