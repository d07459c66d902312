"""The panel's offset and tilt, from what no still volume can explain.

A volume absorbs part of any error in the geometry. So each error's effect on the projections is reconstructed too, and
only what is left of it is compared with what is left of the scan: Golub and Pereyra's variable projection
(doi:10.1137/0710036).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry, pixel_positions, projection_matrices
from rtk_dynamic.core.orbit import orbit_of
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


def realigned(geometry: Geometry, offset: float, tilt: float) -> Geometry:
    """The panel moved by `offset` mm across the axis, and turned in its plane by `tilt` radians about the isocentre's
    image. The signs are those of RTK's projection offset and in-plane angle."""
    column, row = (step / np.linalg.norm(step, axis=1, keepdims=True) for step in _steps(geometry))
    normal = np.cross(column, row)

    def turned(vectors: Array) -> Array:
        return np.cos(tilt) * vectors + np.sin(tilt) * np.cross(normal, vectors)

    centre_column, centre_row = _isocentre_pixel(geometry)
    centre = pixel_positions(geometry, centre_row[:, None], centre_column[:, None])
    across = column if orbit_of(geometry).across == 2 else row
    return replace(
        geometry,
        first_pixel=centre + turned(geometry.first_pixel + offset * across - centre),
        column_step=turned(geometry.column_step),
        row_step=turned(geometry.row_step),
    )


def misalignment_images(images: Array, geometry: Geometry) -> Array:
    """How images [view, row, column] change with the offset and the tilt of `realigned`, [2, view, row, column]."""
    width, height = (float(np.linalg.norm(step, axis=1).mean()) for step in _steps(geometry))
    rows, columns = geometry.shape
    by_u = np.gradient(images, width, axis=2) if columns > 1 else np.zeros_like(images)
    by_v = np.gradient(images, height, axis=1) if rows > 1 else np.zeros_like(images)
    centre_column, centre_row = _isocentre_pixel(geometry)
    u = width * (np.arange(columns) - centre_column[:, None, None])
    v = height * (np.arange(rows)[:, None] - centre_row[:, None, None])
    return np.array([by_u if orbit_of(geometry).across == 2 else by_v, u * by_v - v * by_u], np.float32)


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


def _steps(geometry: Geometry) -> tuple[Array, Array]:
    return geometry.column_step, geometry.row_step


def _isocentre_pixel(geometry: Geometry) -> Array:
    """[(column, row), view]."""
    homogeneous = projection_matrices(geometry)[:, :, 3]
    return (homogeneous[:, :2] / homogeneous[:, 2:]).T
