"""P-DVC, Algorithm 2 of Jailin et al. 2021, as a descent of the objective at one scale."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import resample
from rtk_dynamic.motion.bases.interface import SpaceBasis
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.reconstruction.metrics import soft_tissue

from .misfit import Misfit, inner
from .objective import Descent, State
from .priors import Precision, Rhythm, causes_of
from .space_step import fit_coefficients, space_step
from .time_step import time_step
from .validation import parted
from .volume_step import total_variation, volume_step

# All were tuned on the cohort of docs/accuracy.md.
DIRECTIONS = 2  # that a step in space searches; each costs two projections
VIEWS_A_STEP = 150  # in space, about; neighbouring views say nearly the same of it
ROUGHNESS = 3.0  # what the first volume's total variation costs, over its misfit
BACK = 2  # cycles, over which the way onwards is taken; that of one cycle alone zigzags
ONWARDS = (0.25, 0.5, 1, 1.5, 2.5)  # the multiples of that way among which the best is foreseen
SOFTNESS = 0.02  # of soft tissue's attenuation; a smaller difference between two voxels is no edge


@dataclass(frozen=True)
class MotionPrior:
    """The first modes have coefficients, each with its `stiffness` λ per mm³ of energy; any others are held.

    The first of these have `rhythms`, and amplitudes that are free in every view. With `centred` they keep a mean of
    0: when the volume is unknown too, a deformation common to all frames is arbitrary. `strength` multiplies every
    prior, the volume's too.
    """

    stiffness: Sequence[float]
    rhythms: Sequence[Rhythm] = ()
    centred: bool = False
    strength: float = 1.0


class Pdvc:
    """Steps for the volume, in space and in time, in turn. The misfit must hold all views, and `clock` their times.

    Every relaxed amplitude keeps a root mean square of 1, so a mode is the size of its motion in mm.
    `scale` is that of `volume_step`; without one the volume is known, and kept.
    """

    def __init__(
        self,
        misfit: Misfit,
        basis: SpaceBasis,
        prior: MotionPrior,
        volume: Array,
        motion: Motion,
        clock: Array,
        scale: Array | None,
    ) -> None:
        self.misfit, self.views = misfit, parted(len(motion))
        self._basis, self._prior, self._clock, self._cycles = basis, prior, clock, 0
        self._fitted = replace(misfit, views=self.views.fitted)
        self._causes = causes_of(motion.amplitudes[:, 0])
        self._precision = self._precision_in(self.views.fitted)
        self._stiffness = prior.strength * np.divide(prior.stiffness, misfit.rays_a_view)
        self._scale, self._softness = scale, SOFTNESS * (soft_tissue(volume) or 1)
        self._roughness = prior.strength * ROUGHNESS / total_variation(volume, self._softness)
        modes = resample(motion.modes, motion.control_grid, basis.control_grid)
        self._held = modes[len(prior.stiffness) :]
        coefficients = fit_coefficients(basis, modes[: len(prior.stiffness)])
        start = self._state(
            volume, replace(motion, lattice=basis.control_grid, modes=self._expanded(coefficients)), coefficients
        )
        self._variance = float(misfit.by_view(start.residual)[self.views.fitted].mean())
        self.descent = Descent(misfit, self.views, start, self._variance)
        self._earlier: list[State] = []

    @property
    def state(self) -> State:
        return self.descent.state

    def cycle(self) -> float:
        """One step of each kind. Gives the held-out views' weighted RMS residual."""
        if self._scale is not None:
            self._take("volume", volume=self._fitted_volume(self._scale))
        self._take("modes", coefficients=self._fitted_coefficients())
        if self._prior.rhythms:
            coefficients, amplitudes = self._fitted_amplitudes(self.views.fitted, self._precision)
            self._take("amplitudes", coefficients=coefficients, amplitudes=amplitudes)
        if len(self._earlier) == BACK:
            self._go_on_from(self._earlier[0])
        self._earlier = [*self._earlier, self.state][-BACK:]
        self._cycles += 1
        return (self.descent.steps[-1].held_out * self._variance) ** 0.5

    def in_all_views(self) -> Motion:
        """The motion, with the amplitudes of the held-out views fitted too."""
        if not self._prior.rhythms:
            return self.state.motion
        return self._motion(*self._fitted_amplitudes(self.misfit.views, self._precision_in(self.misfit.views)))

    def mode_costs(self, coefficients: Array, amplitudes: Array) -> Array:
        """Each mode's term of J."""
        return self._energies(coefficients) * self._powers(amplitudes)

    def _take(self, block: str, **proposed: Array) -> None:
        state = self.state

        def moved(length: float) -> State:
            def towards(name: str, now: Array) -> Array:
                return now + length * (proposed[name] - now) if name in proposed else now

            coefficients = towards("coefficients", state.coefficients)
            motion = self._motion(coefficients, towards("amplitudes", state.motion.amplitudes))
            return self._state(towards("volume", state.volume), motion, coefficients)

        self.descent.take(block, moved)

    def _go_on_from(self, earlier: State) -> None:
        """Further along the way that all unknowns have come.

        The volume absorbs most of any error of the motion, so that steps in turn creep along a valley.
        """
        now, fitted = self.state, self.views.fitted

        def beyond(length: float) -> tuple[Array, Array, Array]:
            pairs = zip(_unknowns(now), _unknowns(earlier), strict=True)
            volume, coefficients, amplitudes = (last + length * (last - first) for last, first in pairs)
            return np.maximum(volume, 0), coefficients, amplitudes

        residual, change = now.residual[fitted], (now.residual - earlier.residual)[fitted]
        weighed = self._fitted.weigh(change) / (self._variance * self.misfit.rays_a_view * len(fitted))
        slope, curvature = 2 * inner(weighed, residual), inner(weighed, change)

        def foreseen(length: float) -> float:
            return (slope + curvature * length) * length + sum(self._priors(*beyond(length)).values())

        def moved(length: float) -> State:
            volume, coefficients, amplitudes = beyond(length)
            return self._state(volume, self._motion(coefficients, amplitudes), coefficients)

        self.descent.take("onwards", moved, (min(ONWARDS, key=foreseen),))

    def _motion(self, coefficients: Array, amplitudes: Array) -> Motion:
        same = coefficients is self.state.coefficients  # the projector then keeps its packing of the modes
        modes = self.state.motion.modes if same else self._expanded(coefficients)
        return replace(self.state.motion, modes=modes, amplitudes=amplitudes)

    def _state(self, volume: Array, motion: Motion, coefficients: Array) -> State:
        priors = self._priors(volume, coefficients, motion.amplitudes)
        return State(volume, motion, self.misfit.residual(volume, motion), priors, coefficients)

    def _priors(self, volume: Array, coefficients: Array, amplitudes: Array) -> dict[str, float]:
        return {
            "volume": self._roughness * total_variation(volume, self._softness),
            "motion": float(self.mode_costs(coefficients, amplitudes).sum()),
        }

    def _expanded(self, coefficients: Array) -> Array:
        return np.concatenate([self._basis.expand(coefficients), self._held])

    def _energies(self, coefficients: Array) -> Array:
        """λ_j a_jᵀ K a_j."""
        products = coefficients * self._basis.roughness(coefficients)
        return self._stiffness * products.reshape(len(coefficients), -1).sum(1, dtype=float)

    def _powers(self, amplitudes: Array) -> Array:
        """σ_jᵀ Q_j σ_j for each fitted view, with Q = 1 for a fixed time function."""
        fitted, relaxed = amplitudes[self.views.fitted, : len(self._stiffness)], len(self._prior.rhythms)
        return np.mean(fitted * np.hstack([self._precision(fitted[:, :relaxed]), fitted[:, relaxed:]]), 0)

    def _precision_in(self, views: Array) -> Precision:
        return Precision(self._prior.rhythms, self._clock[views], self._causes[views])

    def _fitted_volume(self, scale: Array) -> Array:
        state, part = self.state, self._fitted
        weight = self._variance * part.rays_a_view * len(part.views) * self._roughness
        return volume_step(part, state.volume, state.motion, state.residual[part.views], scale, weight, self._softness)

    def _fitted_coefficients(self) -> Array:
        state, stride = self.state, max(round(len(self.misfit.views) / VIEWS_A_STEP), 1)
        part = replace(self.misfit, views=self.views.fitted[self._cycles % stride :: stride])
        stiffness = self._variance * part.rays_a_view * self._stiffness * self._powers(state.motion.amplitudes)
        residual = state.residual[part.views]
        return space_step(
            part, state.volume, state.motion, residual, self._basis, state.coefficients, stiffness, DIRECTIONS
        )

    def _fitted_amplitudes(self, views: Array, precision: Precision) -> tuple[Array, Array]:
        """The coefficients, and amplitudes [frame, mode] that are fitted in these views and interpolated between."""
        state, count, part = self.state, len(self._prior.rhythms), replace(self.misfit, views=views)
        weights = self._variance * part.rays_a_view * self._energies(state.coefficients)[:count]
        free = time_step(part, state.volume, state.motion, state.residual[views], precision, weights)
        free = CubicSpline(self._clock[views], free)(self._clock)
        if self._prior.centred:
            free -= free.mean(0)
        # Orthonormal amplitudes, with the modes mixed the opposite way so that the motion stays the same.
        factor = np.linalg.cholesky(free.T @ free / len(free) + 1e-9 * np.eye(count))
        coefficients, amplitudes = state.coefficients.copy(), state.motion.amplitudes.copy()
        amplitudes[:, :count] = free @ np.linalg.inv(factor).T
        coefficients[:count] = np.tensordot(factor.T, coefficients[:count], 1)
        return coefficients, amplitudes


def _unknowns(state: State) -> tuple[Array, Array, Array]:
    return state.volume, state.coefficients, state.motion.amplitudes
