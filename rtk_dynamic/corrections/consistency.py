"""How far corrected projections are from those of any volume, and how that changes with each strength.

A wrong strength leaves rays that were measured twice in disagreement, gives air a line integral, and leaves a primary
beam in the collimator's shadow. A volume takes up much of any error, so each strength's effect on the projections is
reconstructed too, and only what its own volume leaves unexplained counts (variable projection).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from rtk_dynamic.anatomy.body import couch, matter_mask
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import cropped, select
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.core.pyramid import binned_projections
from rtk_dynamic.core.threads import in_parallel
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.projectors.interface import Backend
from rtk_dynamic.reconstruction.sart import Sart
from rtk_dynamic.reconstruction.weights import end_weights, half_fan_weights

from .fitting import Equations, joined
from .matter import bone_fraction
from .measurement import Measurement, hardened, line_integrals, primary
from .shading import Missed, missed_fraction
from .strengths import Strengths

# All are chosen, but for the last.
VIEWS, SUBSET_SIZE = 96, 8  # of which the coarse volumes are made
BLUR = 0.8  # pixels, so that the voxels can follow all that is left
NUDGE = 0.01  # of a strength, for its derivative
OUTLIER = 2.5  # typical residuals
FAINT_PRIMARY = 0.25  # the fraction of the signal at which a ray counts half
# Errors of the model are shared by many rays, so all of them together count as only so many measurements.
INDEPENDENT_RAYS, INDEPENDENT_SHADOWS = 300, 10
SHADOW_ERROR = 0.05  # of the signal there
ABSORBING = (1, 1, 1, 0.7, 0.3)  # the relaxations with which a volume takes up a change
LAST_RELAXATION = 0.4  # of a coarse reconstruction; the passes before it take 1
DEVIATIONS_A_MEDIAN = 1.48  # the standard deviation of a normal x over the median of |x|


class CoarseScan:
    """`frames` are about as coarse as `grid`. Volumes are made of some of their views."""

    def __init__(self, frames: Measurement, backend: Backend, grid: Grid, support: Array, motion: Motion) -> None:
        self.frames, self.grid, self._support, self._lit = frames, grid, support, frames.lit_rows
        count, lit = len(frames.geometry), cropped(frames.geometry, self._lit, slice(None))
        self._all_views = partial(backend(lit, grid, support=support).forward, motion=motion, views=np.arange(count))
        self._views = np.unique(np.linspace(0, count - 1, min(VIEWS, count)).round().astype(int))
        geometry = select(lit, self._views)
        self._motion = replace(motion, amplitudes=motion.amplitudes[self._views])
        self._projector, orbit = backend(geometry, grid, support=support), orbit_of(geometry)
        self._degrees = float(np.degrees(np.abs(np.diff(orbit_of(lit).angles)).mean()))
        self._orbit = orbit
        self._sart = partial(Sart, self._projector, backend, subset_size=SUBSET_SIZE)
        self._measured = 1 - np.minimum(3 * _blurred(frames.saturated[self._views, self._lit]), 1)
        self._solver = self._sart(support=support)
        self._panel_weights = end_weights(geometry, orbit) * half_fan_weights(orbit)

    def primary_fraction(self, strengths: Strengths, scatter: Array | None) -> Array:
        """Of the signal in every ray, lit or not."""
        return np.divide(*primary(self.frames, strengths, scatter))

    def reconstructed(self, strengths: Strengths, scatter: Array | None, start: Array | None, passes: int) -> Array:
        """A volume from the corrected frames. `start` also tells where bone is, and what is on saturated rays."""
        bone = None if start is None else self._all_views(bone_fraction(start))
        integrals, guess = self._integrals(self.frames, strengths, scatter, bone), self.frames.integrals[:, self._lit]
        if start is not None and self.frames.limit:
            guess = np.clip(self._all_views(couch(start, self.grid, self._orbit)), guess, self.frames.limit)
        integrals += self.frames.saturated[:, self._lit] * (guess - integrals)
        relaxations = [1] * (passes - 1) + [LAST_RELAXATION]
        return self._solver.run(_blurred(integrals[self._views]), self._motion, relaxations, start)

    def linearised(
        self, strengths: Strengths, names: list[str], scatters: Sequence[Array | None], volume: Array
    ) -> tuple[Equations, Array, Array]:
        """The equations for the named strengths, the volume that they start from, and its derivatives [strength, ...].

        Of two independent `scatters`, one gives the residual and the other the derivatives. With one for both, the
        fit would lower the scatter just to be rid of the transport's own noise.
        """
        bone, predicted = self._all_views(bone_fraction(volume)), self._all_views(volume)
        other, scatter = scatters
        residual = (_blurred(self._integrals(self.frames, strengths, other, bone)) - predicted)[self._views]
        # Errors of the haze add to the signal. In its logarithm, taking off too much would count more than too little.
        residual = -np.expm1(-np.maximum(residual, -1))
        expected, fraction = self._expected(strengths, scatter, bone, predicted)
        reliable = self._measured / (1 + (FAINT_PRIMARY / np.maximum(fraction, 0.01)) ** 2)
        sart = self._sart(support=ndimage.maximum_filter(matter_mask(volume), 3) & self._support, weights=reliable)
        linear = replace(self._motion, tissue=0.0)

        def unexplained(images: Array) -> tuple[Array, Array]:
            absorbed = sart.run(images, linear, ABSORBING, positive=False)
            return images - self._projector.forward(absorbed, linear, np.arange(len(linear))), absorbed

        def observed(nudged: Strengths) -> tuple[Array, Array]:
            integrals = self._integrals(expected, nudged, scatter, bone)[self._views]
            return _blurred(integrals), self.primary_fraction(nudged, scatter)[:, self.frames.shadow_rows]

        trials = [strengths | {name: strengths[name] + NUDGE} for name in names]
        (integrals, shadow), *nudged = in_parallel(observed, [strengths, *trials])
        changes = [(each - integrals) / NUDGE for each, _ in nudged]
        (residual, taken_up), *parts = in_parallel(unexplained, [residual, *changes])
        roots = _robust_roots(residual, reliable * self._panel_weights)
        of_lit_rays = Equations((roots * residual).ravel(), np.array([(roots * left).ravel() for left, _ in parts]))
        in_shadow = np.sqrt(INDEPENDENT_SHADOWS / max(shadow.size, 1)) / SHADOW_ERROR
        shadow_changes = [in_shadow * (each - shadow).ravel() / NUDGE for _, each in nudged]
        equations = joined(of_lit_rays, Equations(in_shadow * shadow.ravel(), np.array(shadow_changes)))
        return equations, volume + taken_up, np.array([absorbed for _, absorbed in parts])

    def missed(self, strengths: Strengths, scatter: Array, volume: Array) -> Missed:
        """The fraction of `scatter` that must be added for the frames to be those of the volume."""
        lit, bone, predicted = self._lit, self._all_views(bone_fraction(volume)), self._all_views(volume)
        wanted = np.exp(-hardened(self.frames, predicted, strengths["hardening"], bone))
        direct, with_scatter = (primary(self.frames, strengths, each)[0][:, lit] for each in (scatter, None))
        measured = self.frames.saturated[:, lit] == 0
        found = missed_fraction(direct / wanted - 1, (with_scatter - direct) / wanted, measured, self._degrees)
        return Missed(found, self.frames.rows[lit], self.frames.columns)

    def _expected(
        self, strengths: Strengths, scatter: Array | None, bone: Array, predicted: Array
    ) -> tuple[Measurement, Array]:
        """The frames that would give the `predicted` line integrals, and in some views their primary fraction.

        Derivatives and weights come from these frames. Those of the measured ones follow the residual, and then any
        correction is penalised for raising the contrast of noise and breathing.
        """
        lit, hardening = self._lit, strengths["hardening"]
        direct, signal = (each[:, lit] for each in primary(self.frames, strengths, scatter))
        wanted = np.exp(-hardened(self.frames, predicted, hardening, bone))
        ideal = np.maximum(signal + wanted - direct, wanted)
        integrals = self.frames.integrals.copy()
        integrals[:, lit] -= (1 - self.frames.saturated[:, lit]) * np.log(ideal / signal)
        return replace(self.frames, integrals=integrals), (wanted / ideal)[self._views]

    def _integrals(self, frames: Measurement, strengths: Strengths, scatter: Array | None, bone: Array | None) -> Array:
        direct, signal = (each[:, self._lit] for each in primary(frames, strengths, scatter))
        return line_integrals(frames, direct, signal, strengths["hardening"], bone)[0]


def _robust_roots(residual: Array, weights: Array) -> Array:
    """Factors that put residuals in units of their errors, and leave out those that no strength will explain."""
    roots = np.sqrt(weights)
    typical = DEVIATIONS_A_MEDIAN * np.median(np.abs(roots * residual)[roots > 0.5 * roots.max()]) + 1e-3
    roots /= np.sqrt(1 + (roots * residual / (OUTLIER * typical)) ** 2)
    return roots * np.sqrt(INDEPENDENT_RAYS / np.sum(roots**2)) / typical


def _blurred(images: Array) -> Array:
    return binned_projections(images, (1, 1), BLUR)
