"""What the frames themselves tell of the panel and the beam, before there is any volume."""

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.beam import Beam
from rtk_dynamic.core.geometry import cropped
from rtk_dynamic.core.imager import Imager
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.core.pyramid import binned_projections
from rtk_dynamic.core.scan import Scan

from .defects import SAMPLES, repaired, without_rays
from .frames import Frames, haze_bins
from .gain import pulse_output
from .noise import BOW_TIE_AT, USUAL_BOW_TIE, Noise, fitted_bow_tie, noise_by_column, smooth_noise, thickness_at
from .ray_weights import darkest_signal
from .saturation import saturated_rays
from .shadow import lit_lines
from .spectrum import IN_TABLE, USUAL_FILTRATION
from .strengths import Value

USUAL_FRAME_SECONDS = 0.18  # XVI's 5.5 frames a second, for scans without times
# Both are chosen.
PAIRED_PIXELS = 6e6  # that are enough to measure noise; a small panel needs more pairs of successive frames
NO_BOW_TIE = 4.0  # mm of aluminium from the middle to the edge, below which noise shows no filter


def frames_of(
    scan: Scan, beam: Beam, effects: tuple[str, ...], imager: Imager
) -> tuple[Frames, slice, dict[str, Value], list[str]]:
    """The frames, the scan's columns that they hold, what was found, and warnings. Columns must run across the axis."""
    pair_count = max(SAMPLES, int(PAIRED_PIXELS / scan.projections[0].size))
    pairs = np.add.outer(np.unique(np.linspace(0, len(scan) - 2, pair_count).astype(int)), [0, 1])
    rows, columns = (slice(0, count) for count in scan.geometry.shape)
    dark = np.zeros(scan.geometry.shape[0], bool)
    if "shadow" in effects:
        samples, steps = scan.projections[pairs[:, 0]], (scan.geometry.row_step[0], scan.geometry.column_step[0])
        down, across = np.linalg.norm(steps, axis=1)
        rows, dark = lit_lines(samples, down, expected=_is_narrow(beam.collimator))
        columns = lit_lines(samples[:, rows].swapaxes(1, 2), across)[0]

    measured, geometry = scan.projections[:, :, columns], cropped(scan.geometry, slice(None), columns)
    ignored = np.broadcast_to(False, measured.shape) if scan.weights is None else scan.weights[:, :, columns] == 0
    noise = noise_by_column(
        measured[pairs, rows], -np.inf if beam.saturation is None else beam.saturation, ignored[pairs, rows]
    )
    aluminium, values = _aluminium(noise, orbit_of(geometry).distances.mean((0, 1)), beam, imager)
    integrals, warnings = repaired(without_rays(measured, ignored, rows), geometry, rows)
    limit = beam.saturation if "saturation" in effects else None
    saturated = saturated_rays(integrals, limit, None if scan.saturated is None else scan.saturated[:, :, columns])
    output = np.zeros(len(scan))
    if "output" in effects:
        bins = haze_bins(integrals[0, rows].shape)
        coarse, unknown = (binned_projections(each[:, rows], bins) for each in (integrals, saturated | ignored))
        output = pulse_output(coarse, unknown == 0)
        values["output"] = Value(float(output.std()), "fitted")

    count, not_dark = len(dark), np.flatnonzero(~dark)
    frames = Frames(
        integrals=integrals,
        saturated=saturated,
        ignored=ignored,
        geometry=geometry,
        panel=geometry,
        rows=(np.arange(count) + 0.5) / count,
        columns=(np.arange(len(aluminium)) + 0.5) / len(aluminium),
        lit=(rows.start / count, rows.stop / count),
        penumbra=(not_dark[0] / count, (not_dark[-1] + 1) / count),
        aluminium=aluminium,
        noise=smooth_noise(noise.variance),
        output=output,
        seconds=_seconds(scan),
        kv=beam.kv,
        limit=limit,
        one_count=darkest_signal(integrals[:, rows]),
    )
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
