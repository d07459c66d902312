"""A panel's offset and tilt: the geometry with them, and what they do to the projections."""

from dataclasses import replace

import numpy as np

from .arrays import Array
from .geometry import Geometry, pixel_positions, projection_matrices
from .orbit import orbit_of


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


def _steps(geometry: Geometry) -> tuple[Array, Array]:
    return geometry.column_step, geometry.row_step


def _isocentre_pixel(geometry: Geometry) -> Array:
    """[(column, row), view]."""
    homogeneous = projection_matrices(geometry)[:, :, 3]
    return (homogeneous[:, :2] / homogeneous[:, 2:]).T
