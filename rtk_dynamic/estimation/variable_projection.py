"""A few unknowns of the whole scan, such as the panel's offset, from what no volume can explain.

A volume absorbs part of any such error. So each one's effect on the projections is reconstructed too, and
only what is left of it is compared with what is left of the scan: Golub and Pereyra's variable projection
(doi:10.1137/0710036).
"""

from typing import NamedTuple

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.reconstruction.sart import Sart

from .misfit import Misfit

RELAXATIONS = (1, 1, 0.5)  # of the passes that fit a volume; chosen
SECTORS = 12  # runs of views whose disagreement gives the standard errors; chosen to be longer than a breath


class Fit(NamedTuple):
    """Values [unknown], their standard errors, and the fraction of the misfit that they explain."""

    values: Array
    errors: Array
    explained: float


def unexplained_by_volume(sart: Sart, images: Array, motion: Motion) -> Array:
    """What is left of images [view, row, column] after a volume has been fitted to them. It is linear in them."""
    volume = sart.run(images, motion, RELAXATIONS, positive=False)
    return images - sart.projector.forward(volume, motion, np.arange(len(images)))


def fitted(misfit: Misfit, effects: Array, residual: Array) -> Fit:
    """The least squares of a residual [view, row, column] on effects [unknown, view, row, column].

    The errors are the jackknife's over runs of views. They hold what breathing, the beam and the voxels disturb, which
    is many times what noise does.
    """
    weighed = np.array([misfit.weigh(effect) for effect in effects])
    hessians = np.einsum("ivrc,jvrc->vij", weighed, effects).astype(float)
    gradients = np.einsum("ivrc,vrc->vi", weighed, residual).astype(float)
    sizes = np.sqrt(np.einsum("vii->i", hessians).clip(1e-30))

    def solved(views: Array) -> Array:
        return np.linalg.pinv(hessians[views].sum(0) / np.outer(sizes, sizes), 1e-6) @ (gradients[views].sum(0) / sizes)

    views = np.arange(len(residual))
    values = solved(views) / sizes
    without_one = np.array([solved(np.setdiff1d(views, sector)) for sector in np.array_split(views, SECTORS)]) / sizes
    total = max(float(np.sum(residual * misfit.weigh(residual), dtype=float)), 1e-30)
    return Fit(values, np.sqrt(SECTORS - 1) * without_one.std(0), float(values @ gradients.sum(0)) / total)
