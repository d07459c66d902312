"""The errors that a scanner's stated geometry may have, and the geometry with them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .arrays import Array
from .geometry import Geometry, pixel_positions, projection_matrices, transformed
from .orbit import orbit_of


class Misalignment(NamedTuple):
    """What must be added to a geometry. Lengths are on the panel, and θ is the angle turned since the first view.

    Attributes:
        offset_mm: Across the axis, with the sign of RTK's projection offset.
        tilt_degrees: In the panel's plane about the isocentre's image, with the sign of RTK's in-plane angle.
        step_percent: Of the step between the gantry's angles. The middle of the arc stays.
        sag_across_cos_mm: The offset times cos 2θ. One cycle a turn would only be an object that stands elsewhere.
        sag_across_sin_mm: The same with sin 2θ.
        sag_along_cos_mm: A shift along the axis, towards higher rows or columns, times cos θ.
        sag_along_sin_mm: The same with sin θ.
    """

    offset_mm: float = 0.0
    tilt_degrees: float = 0.0
    step_percent: float = 0.0
    sag_across_cos_mm: float = 0.0
    sag_across_sin_mm: float = 0.0
    sag_along_cos_mm: float = 0.0
    sag_along_sin_mm: float = 0.0


def realigned(geometry: Geometry, errors: Misalignment) -> Geometry:
    if not any(errors):
        return geometry
    across, along, tilt, turn = np.tensordot(errors, _moves(geometry), 1)[..., None]
    column, row = (step / np.linalg.norm(step, axis=1, keepdims=True) for step in _steps(geometry))
    shifts = across * column + along * row if orbit_of(geometry).across == 2 else across * row + along * column

    def tilted(vectors: Array) -> Array:
        return np.cos(tilt) * vectors + np.sin(tilt) * np.cross(np.cross(column, row), vectors)

    centre_column, centre_row = _isocentre_pixel(geometry)
    centre = pixel_positions(geometry, centre_row[:, None], centre_column[:, None])
    panel = replace(
        geometry,
        first_pixel=centre + tilted(geometry.first_pixel + shifts - centre),
        column_step=tilted(geometry.column_step),
        row_step=tilted(geometry.row_step),
    )
    return turned(panel, turn * orbit_of(geometry).axis)


def turned(geometry: Geometry, turns: Array) -> Geometry:
    """About the origin, by rotation vectors [view, xyz] or [xyz] in radians."""
    return transformed(geometry, Rotation.from_rotvec(turns).as_matrix())


def misalignment_images(images: Array, by_turn: Array, geometry: Geometry, views: Array) -> Array:
    """How images [view, row, column] of some views change with each `Misalignment`, [error, view, row, column].

    `by_turn` is their change with the gantry's angle, per radian. The panel's moves are taken from the images' own
    slopes: a projector's would hold its voxels' pattern too, which no scan has.
    """
    width, height = (float(np.linalg.norm(step, axis=1).mean()) for step in _steps(geometry))
    rows, columns = geometry.shape
    by_u = np.gradient(images, width, axis=2) if columns > 1 else np.zeros_like(images)
    by_v = np.gradient(images, height, axis=1) if rows > 1 else np.zeros_like(images)
    centre_column, centre_row = _isocentre_pixel(geometry)[:, views, None, None]
    u, v = width * (np.arange(columns) - centre_column), height * (np.arange(rows)[:, None] - centre_row)
    by_shift = (by_u, by_v) if orbit_of(geometry).across == 2 else (by_v, by_u)
    by_move = np.array([*by_shift, u * by_v - v * by_u, by_turn], np.float32)
    return np.einsum("emv,mvrc->evrc", _moves(geometry)[..., views].astype(np.float32), by_move)


def _moves(geometry: Geometry) -> Array:
    """What a unit of each error does, [error, (mm across, mm along, radians of tilt, radians of turn), view]."""
    angles, (across, along, tilt, turn) = orbit_of(geometry).angles, np.eye(4)[..., None]
    constant, from_middle = np.ones_like(angles), angles - (angles.min() + angles.max()) / 2
    sags = across * np.cos(2 * angles), across * np.sin(2 * angles), along * np.cos(angles), along * np.sin(angles)
    return np.array([across * constant, tilt * np.radians(constant), turn * from_middle / 100, *sags])


def _steps(geometry: Geometry) -> tuple[Array, Array]:
    return geometry.column_step, geometry.row_step


def _isocentre_pixel(geometry: Geometry) -> Array:
    """[(column, row), view]."""
    homogeneous = projection_matrices(geometry)[:, :, 3]
    return (homogeneous[:, :2] / homogeneous[:, 2:]).T
