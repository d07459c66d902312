"""P-DVC: Algorithm 2 of Jailin et al. 2021, for one scale."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..grid import resample
from ..motion.basis import SpaceBasis
from ..motion.model import Motion
from ..motion.time_functions import standardised
from .misfit import Misfit
from .space_step import fit_coefficients, space_step
from .time_step import time_step

HELD_BACK = 11  # one view in so many


@dataclass(frozen=True)
class Regularisation:
    """`stiffness` weighs the basis's energy in mm³ against the misfit in units of the residual's own variance, so it
    follows the dose by itself. `smoothness` is that of `time_step`."""

    stiffness: float = 5e-4
    smoothness: float = 0.01
    momentum: float = 0.0
    tie: float = 0.2
    detrend: float = 0
    extra: float = 0
    boost: float = 0
    every: int = 1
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
        self._misfit, self._basis, self._relaxed, self._settings, self._centred = (
            misfit,
            basis,
            relaxed,
            settings,
            centred,
        )
        self._coefficients = fit_coefficients(basis, resample(motion.modes, motion.lattice, basis.lattice))
        self.motion = replace(motion, lattice=basis.lattice, modes=basis.expand(self._coefficients))
        # Neighbouring views say nearly the same about space, so each step takes a part, and one part is never taken.
        self._stride = max(round(len(motion) / settings.views_a_step), 1)
        self._steps = 0
        self._unhastened: Array | None = None

    @property
    def held_back(self) -> Misfit:
        """The views that no step in space has seen."""
        return replace(self._misfit, views=self._misfit.views[HELD_BACK // 2 :: HELD_BACK])

    def step(self, volume: Array) -> float:
        """Improve `motion`. Gives the weighted residual's RMS over the views held back."""
        fitted = np.setdiff1d(self._misfit.views, self.held_back.views)
        part = replace(self._misfit, views=fitted[self._steps % self._stride :: self._stride])
        residual = part.residual(volume, self.motion)
        stiffness = self._settings.stiffness * part.variance(residual) * (1.0 + np.arange(len(self._coefficients))) ** self._settings.extra
        self._coefficients = space_step(
            part, volume, self.motion, residual, self._basis, self._coefficients, stiffness, self._settings.directions
        )
        self.motion = replace(self.motion, modes=self._basis.expand(self._coefficients))
        if self._relaxed and self._steps % self._settings.every == 0:
            self._relax(volume, stiffness)
        self._steps += 1
        return self.held_back.variance(self.held_back.residual(volume, self.motion)) ** 0.5

    def _relax(self, volume: Array, stiffness: Array) -> None:
        count, coefficients = self._relaxed, self._coefficients
        energy = (coefficients * self._basis.roughness(coefficients)).reshape(len(coefficients), -1).sum(1)
        amplitudes = time_step(
            self._misfit, volume, self.motion, count, (stiffness * energy)[:count], self._settings.smoothness, self._settings.tie
        )
        change = amplitudes - self.motion.amplitudes
        if self._misfit.views_wide:
            amplitudes += self._settings.boost * ndimage.gaussian_filter1d(change, self._misfit.views_wide, axis=0)
        # The volume has absorbed part of any slow error and gives it back only slowly; momentum hastens that.
        before, self._unhastened = self._unhastened, amplitudes.copy()
        if before is not None:
            amplitudes += (
                self._settings.momentum
                * (standardised(amplitudes) - standardised(before))
                * (np.arange(len(coefficients)) < count)
            )
        if self._settings.detrend:
            amplitudes[:, 1:count] -= ndimage.gaussian_filter1d(amplitudes[:, 1:count], self._settings.detrend * self._misfit.views_wide, axis=0)
        free = amplitudes[:, :count] - self._centred * amplitudes[:, :count].mean(0)
        factor = np.linalg.cholesky(free.T @ free / len(free) + 1e-9 * np.eye(count))
        amplitudes[:, :count] = free @ np.linalg.inv(factor).T
        coefficients[:count] = np.tensordot(factor.T, coefficients[:count], 1)
        self.motion = replace(self.motion, amplitudes=amplitudes, modes=self._basis.expand(coefficients))
