"""From a panel's counts, of any number type, to a scan."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.beam import Beam
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.core.threads import in_parallel
from rtk_dynamic.corrections.defects import sample_frames
from rtk_dynamic.io.limits import check_size

from .clipping import measured_by, top_count
from .flat_field import filled, lit
from .rtk.projections import setting
from .window import WINDOW_OPTIONS, Window

COUNT_OPTIONS = (*WINDOW_OPTIONS, "idark", "spr", "nonneg", "airthres", "wpc")  # RTK's flags that are heeded here
_SCATTER_DEFAULTS = {"spr": 0, "airthres": 32000, "nonneg": 20}  # RTK's
_FAINTEST = 1e-6  # of I0: stands for no signal in floating-point counts, as 1 does in whole ones


@dataclass(frozen=True)
class Counts:
    """Frames as they are stored. They are asked for one by one, so that only what is kept of them fills the memory.

    Attributes:
        frame: The counts [row, column] of a view.
        geometry: That of the whole frames.
        air: The empty beam's counts: an image for each view, or I0, or 0 for an estimate of I0.
        dark: The counts without beam: one number, or an image.
        threads: Whether several frames may be asked for at once.
    """

    frame: Callable[[int], Array]
    geometry: Geometry
    air: Callable[[int], Array] | float
    dark: Array | float = 0.0
    threads: bool = False


def counted_scan(counts: Counts, options: Mapping[str, Any], *, trim: bool = True) -> Scan:
    """Line integrals with a beam. `options` are RTK's; with `trim`, a border that never has a signal is dropped."""
    views, shape = len(counts.geometry), counts.geometry.shape
    dark = np.broadcast_to(np.float32(counts.dark), shape)
    window = asked = Window.chosen(options, shape)
    check_size((views, *window.shape))
    some = sample_frames(views)
    samples = np.array([counts.frame(view) for view in some])
    whole_numbers = samples.dtype.kind != "f"
    live = np.asarray((samples > dark).any(0))
    if callable(counts.air):
        live &= np.any([lit(counts.air(view) - dark) for view in some], 0)
    if not asked.crop(live).any():
        raise InputError("its projections or flat fields hold no signal above the dark level")
    if trim:
        window = asked.around(asked.crop(live))
    dead, samples, dark = ~window.crop(live), window.crop(samples), window.crop(dark)
    facts, warnings = _about_air(counts.air, samples, dark)
    if window != asked:
        lost = asked.crop(live).size - dead.size
        warnings.append(f"dropped a border of {lost} pixels that is unlit or has no signal")

    integrals = np.empty((views, *window.shape), np.float32)
    # A flat field gives each pixel a limit of its own, so saturation shows only in the counts.
    clipped = callable(counts.air) and top_count(samples) is not None
    measured = np.empty_like(integrals) if clipped else None
    coefficients = frozen(np.ravel(options.get("wpc", ())), "wpc", (None,))

    def convert(view: int) -> None:
        stored = window.crop(counts.frame(view)).astype(np.float32)
        image = stored - dark
        if callable(counts.air):
            beam = window.crop(counts.air(view)).astype(np.float32) - dark
            blind = ~(image > 0) | ~lit(beam)
        else:
            beam, blind = np.float32(facts["i0"]) - dark, dead
        image, beam = map(window.bin, filled(view, blind | ~np.isfinite(image), image, beam))
        if options.get("spr") or "nonneg" in options:
            level = window.bin(dark)
            image = _less_scatter(image + level, options, whole_numbers) - level
        floor = 1 if whole_numbers and not callable(counts.air) else _FAINTEST * beam
        values = _log(beam) - _log(np.maximum(image, floor))
        integrals[view] = np.polyval(coefficients[::-1], values) if len(coefficients) else values
        if measured is not None:
            measured[view] = window.bin(np.nan_to_num(stored, posinf=0))

    if counts.threads:
        in_parallel(convert, range(views))
    else:
        for view in range(views):
            convert(view)
    scan = Scan(integrals, window.geometry(counts.geometry), warnings=tuple(warnings), facts=facts, beam=Beam())
    return scan if callable(counts.air) and not clipped else measured_by(Beam(), scan, measured)


def brightest_plateau(samples: Array) -> float:
    """The level of air in intensities [frame, row, column], if they show any."""
    levels = blocks(samples).mean((2, 4), np.float32)
    top = np.nanpercentile(levels, 99.5)
    level = np.median(levels[levels >= 0.95 * top])
    return float(np.median(levels[levels >= level - 1.5 * abs(top - level)]))  # now with the noise on both sides


def blocks(samples: Array) -> Array:
    """Frames as [frame, block row, row, block column, column], so that the noise's upper tail is not taken for air."""
    side = max(1, min(samples.shape[1:]) // 64)
    rows, columns = (n // side for n in samples.shape[1:])
    return samples[:, : rows * side, : columns * side].reshape(-1, rows, side, columns, side)


def _about_air(air: Callable[[int], Array] | float, samples: Array, dark: Array) -> tuple[dict[str, Any], list[str]]:
    """Facts and warnings."""
    if callable(air):
        return {"i0_from": "flat fields"}, []
    i0 = air or brightest_plateau(samples)
    if not i0 > dark.max():
        raise InputError(f"I0 is {i0:g}, which is not above the dark level of {dark.max():g}")
    if air:
        return {"i0": air, "i0_from": "given"}, []
    risk = "it is too low if air saturates the panel or is never seen"
    return {"i0": i0, "i0_from": "estimated"}, [f"I0 was estimated from the brightest pixels as {i0:.6g}: {risk}"]


def _log(counts: Array) -> Array:
    """Correctly rounded, as in RTK's table. NumPy's own single precision depends on the processor."""
    return np.log(counts, dtype=float).astype(np.float32)


def _less_scatter(frame: Array, options: Mapping[str, Any], whole_numbers: bool) -> Array:
    """Boellaard's correction as RTK makes it, which it does only for unsigned counts: one constant for each frame."""
    ratio, air, least = (setting(name, options.get(name, usual)) for name, usual in _SCATTER_DEFAULTS.items())
    scatter = min(ratio * frame.sum(where=frame <= air, dtype=float) / frame.size, frame.min() - least)
    return frame - np.float32(np.ceil(scatter) if whole_numbers else scatter)
