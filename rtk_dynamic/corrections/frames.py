"""What the frames themselves tell of the panel and the beam, before there is any volume."""

from dataclasses import replace

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.beam import Beam
from rtk_dynamic.core.geometry import cropped
from rtk_dynamic.core.imager import Imager
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.core.pyramid import binned_projections
from rtk_dynamic.core.scan import Scan

from .defects import repaired
from .gain import pulse_output
from .measurement import Measurement
from .noise import BOW_TIE_AT, USUAL_BOW_TIE, Noise, fitted_bow_tie, noise_by_column, smooth_noise, thickness_at
from .ray_weights import darkest_signal
from .saturation import saturated_rays
from .shadow import lit_lines
from .spectrum import IN_TABLE, USUAL_FILTRATION
from .strengths import Value

USUAL_FRAME_SECONDS = 0.18  # XVI's 5.5 frames a second, for scans without times
# These are chosen.
PAIRS, PAIRED_PIXELS = 24, 6e6  # the least of successive frames in which noise and the field's edges are measured
OUTPUT_PIXELS = 64  # along each side of the panel
NO_BOW_TIE = 4.0  # mm of aluminium from the middle to the edge, below which noise shows no filter


def measurement_of(
    scan: Scan, beam: Beam, effects: tuple[str, ...], imager: Imager
) -> tuple[Measurement, slice, dict[str, Value], list[str]]:
    """The measurement, the scan's columns that it holds, what was found, and warnings.

    Columns must run across the axis."""
    pair_count = max(PAIRS, int(PAIRED_PIXELS / scan.projections[0].size))
    firsts = np.unique(np.linspace(0, len(scan) - 2, pair_count).astype(int))
    pairs, geometry = scan.projections[np.add.outer(firsts, [0, 1])], scan.geometry
    rows, columns = (slice(0, count) for count in geometry.shape)
    dark = np.zeros(geometry.shape[0], bool)
    if "shadow" in effects:
        down, across = (float(np.linalg.norm(step[0])) for step in (geometry.row_step, geometry.column_step))
        rows, dark = lit_lines(pairs[:, 0], down, expected=_is_narrow(beam.collimator))
        columns = lit_lines(pairs[:, 0, rows].swapaxes(1, 2), across)[0]
    integrals, geometry = scan.projections[:, :, columns], cropped(geometry, slice(None), columns)
    integrals, warnings = repaired(integrals, geometry, rows)
    limit = beam.saturation if "saturation" in effects else None
    noise = noise_by_column(pairs[:, :, rows, columns], -np.inf if beam.saturation is None else beam.saturation)
    aluminium, values = _aluminium(noise, orbit_of(geometry).distances.mean((0, 1)), beam, imager)
    count, not_dark = len(dark), np.flatnonzero(~dark)
    frames = Measurement(
        integrals,
        geometry,
        geometry,
        saturated_rays(integrals, limit, None if scan.saturated is None else scan.saturated[:, :, columns]),
        (np.arange(count) + 0.5) / count,
        (np.arange(len(aluminium)) + 0.5) / len(aluminium),
        aluminium,
        smooth_noise(noise.variance),
        np.zeros(len(scan)),
        beam.kv,
        _seconds(scan),
        limit,
        darkest_signal(integrals[:, rows]),
        lit=(rows.start / count, rows.stop / count),
        penumbra=(not_dark[0] / count, (not_dark[-1] + 1) / count),
    )
    if "output" in effects:
        bins = max((rows.stop - rows.start) // OUTPUT_PIXELS, 1), max(geometry.shape[1] // OUTPUT_PIXELS, 1)
        coarse, clipped = (binned_projections(each[:, rows], bins) for each in (integrals, frames.saturated))
        frames = replace(frames, output=pulse_output(coarse, clipped == 0))
        values["output"] = Value(float(frames.output.std()), "fitted")
    return frames, columns, values, warnings


def _is_narrow(collimator: str | None) -> bool:
    """Elekta's collimators are named for the field's length, and only those of 20 light the whole panel."""
    return collimator is not None and collimator[1:].isdigit() and int(collimator[1:]) < 20


def _seconds(scan: Scan) -> Array:
    """Since the first frame. A clock that stands still or runs backwards on the whole is not believed."""
    if scan.times is None or np.median(np.diff(scan.times)) <= 0:
        return USUAL_FRAME_SECONDS * np.arange(len(scan))
    return np.maximum.accumulate(scan.times) - scan.times[0]


def _aluminium(noise: Noise, distances: Array, beam: Beam, imager: Imager) -> tuple[Array, dict[str, Value]]:
    """The mm before each column, beyond what the table of spectra holds."""
    if beam.kv is None:
        return np.zeros(len(distances)), {}
    tube = Value(imager.filtration_mm, "stated") if imager.filtration_mm else Value(USUAL_FILTRATION, "assumed")
    added = float(np.sum(tube.value)) - IN_TABLE
    bow_tie = _bow_tie(noise, distances, beam, imager, added)
    values = {"kv": Value(beam.kv, "stated"), "filtration_mm": tube, "bow_tie_mm": bow_tie}
    return added + thickness_at(distances, bow_tie.value), values


def _bow_tie(noise: Noise, distances: Array, beam: Beam, imager: Imager, tube: float) -> Value:
    assert beam.kv is not None
    if beam.bow_tie is False:
        return Value([0.0], "absent")
    if imager.bow_tie_mm is not None:
        return Value(list(imager.bow_tie_mm), "stated")
    seen = np.searchsorted(BOW_TIE_AT, np.abs(distances).max()) + 1
    profile = fitted_bow_tie(noise, distances, beam.kv, tube, USUAL_BOW_TIE)
    if profile is None:
        return Value(USUAL_BOW_TIE[:seen].tolist(), "assumed") if beam.bow_tie else Value([0.0], "assumed")
    if np.ptp(thickness_at(distances, profile)) < NO_BOW_TIE:
        return Value([0.0], "absent")
    return Value(profile[:seen].tolist(), "fitted")
