"""A few unknowns of the whole scan, such as the panel's offset, from what no volume can explain.

A volume absorbs part of any such error. So each one's effect on the projections is reconstructed too, and
only what is left of it is compared with what is left of the scan: Golub and Pereyra's variable projection
(doi:10.1137/0710036). They are solved together, so that none takes another's error for its own.
"""

from dataclasses import dataclass

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.reconstruction.sart import Sart

from .misfit import LEAST_VARIANCE, Misfit
from .time_step import normal_equations
from .validation import Gain, Views, gain_between, sectors_of

RELAXATIONS = (1, 1, 0.5)  # of the passes that fit a volume; further ones change little
MEASUREMENTS = 1000  # that a scan is worth here, since rays share their errors; from the jackknife over its sectors
TAILS = 4  # the degrees of freedom of each prior, Student's: most scanners are right, and a wrong one may be far off


def unexplained_by_volume(sart: Sart, images: Array, motion: Motion) -> Array:
    """What is left of images [view, row, column] after a volume has been fitted to them. It is linear in them."""
    volume = sart.run(images, motion, RELAXATIONS, positive=False)
    return images - sart.projector.forward(volume, motion, np.arange(len(images)))


def prior_cost(values: Array, deviations: Array) -> float:
    """−2 ln of the prior, on the scale of the objective."""
    return float((TAILS + 1) * np.log1p((values / deviations) ** 2 / TAILS).sum() / MEASUREMENTS)


@dataclass(frozen=True, eq=False)
class Equations:
    """Each view's misfit after a step s is squares − 2 gradients · s + s · hessians s.

    The unknowns are at `now`, and their priors are 0 ± `deviations`.
    """

    hessians: Array
    gradients: Array
    squares: Array
    now: Array
    deviations: Array

    @classmethod
    def of(cls, misfit: Misfit, effects: Array, residual: Array, now: Array, deviations: Array) -> "Equations":
        """For effects [view, unknown, row, column]."""
        hessians, gradients = (each / misfit.rays_a_view for each in normal_equations(misfit, effects, residual))
        return cls(hessians, gradients, misfit.by_view(residual), now, deviations)

    def misfits(self, values: Array) -> Array:
        step = values - self.now
        return np.maximum(self.squares + (self.hessians @ step - 2 * self.gradients) @ step, LEAST_VARIANCE)

    def solved(self, views: Array, free: Array | None = None) -> tuple[Array, Array]:
        """The most probable values in some views, and their standard deviations. Those that are not `free` are 0."""
        free = np.ones(len(self.now), bool) if free is None else free
        hessian, values = self.hessians[views].mean(0), self.now * free
        pull, widths = (self.gradients[views].mean(0) + hessian @ self.now)[free], self.deviations[free]
        for _ in range(12):  # least squares, reweighted towards the prior's tails and the misfit that is left
            noise = self.misfits(values)[views].mean() / MEASUREMENTS
            covariance = np.linalg.inv(hessian[free][:, free] / noise + np.diag(widths**-2))
            values[free] = covariance @ pull / noise
            widths = np.sqrt((TAILS * self.deviations**2 + values**2) / (TAILS + 1))[free]
        errors = np.zeros_like(values)
        errors[free] = np.sqrt(np.diag(covariance))
        return values, errors

    def cost(self, views: Array) -> float:
        """The objective at the most probable values, for a misfit whose size is not known beforehand."""
        values = self.solved(views)[0]
        return float(np.log(self.misfits(values)[views].mean())) + prior_cost(values, self.deviations)

    def held_out_gain(self, views: Views, tried: Array, free: Array) -> Gain:
        """What the unknowns `tried` gain among the `free` ones. Each sector is judged by a fit of the others."""
        sectors = sectors_of(views.held_out)
        nearest = np.abs(views.fitted[:, None] - [sector.mean() for sector in sectors]).argmin(1)

        def misfits(unknowns: Array) -> Array:
            fits = (self.solved(views.fitted[nearest != k], unknowns)[0] for k in range(len(sectors)))
            return np.concatenate([self.misfits(values)[sector] for values, sector in zip(fits, sectors, strict=True)])

        return gain_between(misfits(free & ~tried), misfits(free)) if len(sectors) > 1 else Gain(0, np.inf)
