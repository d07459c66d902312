"""P-DVC: Algorithm 2 of Jailin et al. 2021, for one scale."""

from dataclasses import dataclass, replace

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import resample
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.motion.bases.interface import SpaceBasis
from rtk_dynamic.motion.model import Motion

from .misfit import Misfit
from .rivals import slow_part
from .space_step import fit_coefficients, space_step
from .time_step import following, time_step

VALIDATION = 11  # one view in so many; chosen, and a prime so that no stride of the fit keeps in step with it


@dataclass(frozen=True)
class Regularisation:
    """`stiffness` weighs the basis's energy in mm³ against the misfit in units of the residual's own variance, so it
    follows the dose by itself; mode j, counted from 1, gets j times as much. `smoothness` and `tie` are those of
    `time_step`. A step in space searches so many `directions`, over about so many views. Each step in time takes
    the fraction `slow_damping` of the amplitudes' slow part away, and with `quick_further_modes` all of it that does
    not follow from the first mode.

    The defaults were tuned on the thorax cases of docs/accuracy.md.
    """

    stiffness: float = 1e-3
    smoothness: float = 0.01
    tie: float = 0.3
    slow_damping: float = 0.0
    quick_further_modes: bool = False
    directions: int = 3
    views_a_step: int = 200


class Pdvc:
    """Gauss-Newton steps in space and in time, in turn. The first `relaxed` modes have free amplitudes.

    Every amplitude keeps a root mean square of 1, so a mode is the size of its motion in mm. With `centred`, relaxed
    amplitudes also keep a mean of 0: when the volume is unknown too, a deformation common to all frames is arbitrary.
    """

    def __init__(
        self, misfit: Misfit, basis: SpaceBasis, motion: Motion, relaxed: int, settings: Regularisation, centred: bool
    ) -> None:
        self._misfit, self._basis, self._settings = misfit, basis, settings
        self._relaxed, self._centred = relaxed, centred
        self._coefficients = fit_coefficients(basis, resample(motion.modes, motion.control_grid, basis.control_grid))
        self.motion = replace(motion, lattice=basis.control_grid, modes=basis.expand(self._coefficients))
        # Neighbouring views say nearly the same about space, so each step takes a part, and one part is never taken.
        self._stride = max(round(len(motion) / settings.views_a_step), 1)
        self.steps = 0

    @property
    def validation(self) -> Misfit:
        """The views that no step in space has seen."""
        return replace(self._misfit, views=self._misfit.views[VALIDATION // 2 :: VALIDATION])

    def step(self, volume: Array, frame_stride: int = 1) -> float:
        """Improve `motion`, in time at every so many views. Gives the validation views' weighted RMS residual."""
        fitted = np.setdiff1d(self._misfit.views, self.validation.views)
        part = replace(self._misfit, views=fitted[self.steps % self._stride :: self._stride])
        residual = part.residual(volume, self.motion)
        stiffness = self._settings.stiffness * part.variance(residual) * (1.0 + np.arange(len(self._coefficients)))
        self._coefficients = space_step(
            part, volume, self.motion, residual, self._basis, self._coefficients, stiffness, self._settings.directions
        )
        self.motion = replace(self.motion, modes=self._basis.expand(self._coefficients))
        if self._relaxed:
            self._relax(volume, stiffness, frame_stride)
        self.steps += 1
        return self.validation.variance(self.validation.residual(volume, self.motion)) ** 0.5

    def _relax(self, volume: Array, stiffness: Array, frame_stride: int) -> None:
        count, coefficients = self._relaxed, self._coefficients
        energy = (coefficients * self._basis.roughness(coefficients)).reshape(len(coefficients), -1).sum(1)
        ridge, settings = (stiffness * energy)[:count], self._settings
        misfit = self._misfit.thinned(frame_stride)
        amplitudes = time_step(misfit, volume, self.motion, count, ridge, settings.smoothness, settings.tie)
        free = amplitudes[:, :count]
        # The volume's errors change slowly as the gantry turns, and would pass for slow changes of the amplitudes.
        arc = orbit_of(self._misfit.projector.geometry).arc
        if settings.quick_further_modes:
            free[:, 1:] -= slow_part(free - following(free), arc)[:, 1:]
        free = free - settings.slow_damping * slow_part(free, arc)
        if self._centred:
            free = free - free.mean(0)
        # Orthonormal amplitudes, with the modes mixed the opposite way so that the motion stays the same.
        factor = np.linalg.cholesky(free.T @ free / len(free) + 1e-9 * np.eye(count))
        amplitudes[:, :count] = free @ np.linalg.inv(factor).T
        coefficients[:count] = np.tensordot(factor.T, coefficients[:count], 1)
        self.motion = replace(self.motion, amplitudes=amplitudes, modes=self._basis.expand(coefficients))
