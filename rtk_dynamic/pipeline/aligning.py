"""The scanner's own errors get their turn before any motion is sought."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import select
from rtk_dynamic.core.orbit import orbit_of, pixel_size
from rtk_dynamic.core.panel_alignment import misalignment_images, realigned
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.estimation.misfit import Misfit, trust_in
from rtk_dynamic.estimation.variable_projection import Fit, fitted, unexplained_by_volume
from rtk_dynamic.motion.model import still
from rtk_dynamic.projectors.interface import Backend
from rtk_dynamic.reconstruction.sart import Sart
from rtk_dynamic.reconstruction.weights import end_weights, half_fan_weights

from .loop import prepare
from .schedule import AlignmentSearch, Stage

# All were chosen with the first 14 seeds of data_recipes/still_and_moving.py in view.
HIGH_PASS = 1.5  # pixels; see `Misfit`
OUTLIER = 4  # times the mean squared residual, at which a ray counts half
LEAST_TILT = np.radians(0.35)  # the fit's own bias reaches two thirds of it
MARGIN = 2  # standard errors by which an error must exceed the least
SUSPECT, LEAST_SUSPECT = 2.5, 0.7  # standard errors and mm, beyond which an offset is named if not corrected
ROUNDS = 4
# A patient who shifts once passes for an offset too, but mostly for one of up to twice its own variation over the turn.
# The true offset of the measured cylinder in docs/accuracy.md is 3.5 times its own.
STEADY = 3


class Alignment(NamedTuple):
    """The panel's offset in mm and tilt in radians, as `realigned` takes them: as `measured`, and as `corrected`."""

    measured: Array
    errors: Array
    corrected: Array

    def applied_to(self, scan: Scan) -> Scan:
        return replace(scan, geometry=realigned(scan.geometry, *self.corrected))

    def to_record(self) -> dict[str, dict[str, float]]:
        units = {"offset_mm": 1, "tilt_degrees": np.degrees(1)}
        return {
            name: {field: round(float(factor * values[k]), 3) for field, values in self._asdict().items()}
            for k, (name, factor) in enumerate(units.items())
        }

    def warnings(self) -> list[str]:
        offset, tilt = self.corrected
        errors = [f"offset is wrong by {offset:+.1f} mm"] if offset else []
        errors += [f"in-plane angle is wrong by {np.degrees(tilt):+.2f}°"] if tilt else []
        if not errors:
            return []
        return [
            f"The views disagree with the geometry: the panel's {' and its '.join(errors)}. That was added to it; "
            "have the scanner's calibration checked."
        ]

    def suspicions(self) -> list[str]:
        """For a scan whose views disagree for no clear reason."""
        offset, error = self.measured[0], self.errors[0]
        if self.corrected[0] or abs(offset) < max(SUSPECT * error, LEAST_SUSPECT):
            return []
        return [
            f"The panel's offset may be wrong by {offset:+.1f} ± {error:.1f} mm, or the patient shifted sideways. "
            "That is too unsure to be corrected; have the scanner's calibration checked."
        ]


def alignment_of(scan: Scan, search: AlignmentSearch, backend: Backend) -> Alignment:
    """Gauss-Newton steps at a coarse level. Only what stands clear of its error is corrected."""
    scan = _some_views(scan, search.views)
    across = orbit_of(scan.geometry).across
    step = scan.geometry.column_step if across == 2 else scan.geometry.row_step
    magnification = np.linalg.norm(step, axis=1).mean() / pixel_size(scan.geometry)[across - 1]
    least = np.array([search.least_offset * magnification, LEAST_TILT])
    corrected, steady = np.zeros(2), np.zeros(2, bool)
    for _ in range(ROUNDS):
        fit, variations = _fit(
            prepare(search.level, replace(scan, geometry=realigned(scan.geometry, *corrected)), backend)
        )
        measured = corrected + fit.values
        # Judged once: a later step that takes back an overshoot must not undo the correction.
        steady |= np.abs(measured) > STEADY * variations
        clear = np.abs(measured) > np.maximum(search.sure * fit.errors, least + MARGIN * fit.errors)
        corrected = np.where(clear & steady, measured, 0)
        if not corrected.any() or (np.abs(fit.values) < least)[corrected != 0].all():
            break
    return Alignment(measured, fit.errors, corrected)


def _fit(stage: Stage) -> tuple[Fit, Array]:
    """The offset and the tilt, and by how much each varies over the turn."""
    geometry, orbit, views = stage.geometry, orbit_of(stage.geometry), np.arange(len(stage.geometry))
    sart = Sart(stage.projector, stage.backend, support=stage.support, weights=stage.weights)
    unexplained = partial(unexplained_by_volume, sart, motion=still(len(views)))
    residual = unexplained(stage.projections)
    effects = np.array([unexplained(each) for each in misalignment_images(stage.projections - residual, geometry)])
    weights = half_fan_weights(orbit) * end_weights(geometry, orbit)
    misfit = Misfit(stage.projector, stage.projections, weights, views, HIGH_PASS, trust=trust_in(stage.weights))
    squares = ndimage.uniform_filter(np.square(residual - misfit.blurred(residual)), 3)
    trust = 1 / np.sqrt(1 + squares / (OUTLIER * squares.mean() + 1e-30))
    misfit = replace(misfit, trust=trust if misfit.trust is None else trust * misfit.trust)
    # What stands still on the panel is more likely the flood field's or the bow tie's.
    effects, residual = effects - effects.mean(1, keepdims=True), residual - residual.mean(0)
    fit = fitted(misfit, effects, residual)
    left = residual - np.tensordot(fit.values.astype(np.float32), effects, 1)
    return fit, np.array([_variation(misfit, effect, left, orbit.angles) for effect in effects])


def _variation(misfit: Misfit, effect: Array, residual: Array, angles: Array) -> float:
    """The RMS of an error that has this effect and two cycles a turn. With one cycle, opposite views would agree."""
    waves = np.array([np.cos(2 * angles), np.sin(2 * angles)], np.float32)[..., None, None] * effect
    varying = np.tensordot(fitted(misfit, waves, residual).values.astype(np.float32), waves, 1)
    return (misfit.variance(varying) / misfit.variance(effect)) ** 0.5


def _some_views(scan: Scan, most: int) -> Scan:
    views = np.linspace(0, len(scan) - 1, min(len(scan), most)).round().astype(int)
    weights = None if scan.weights is None else scan.weights[views]
    return Scan(scan.projections[views], select(scan.geometry, views), weights=weights)
