"""What breathing does not move: the couch, the air, and hardly the spine."""

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.reconstruction.metrics import soft_tissue

from .masks import filled

# All are chosen with simulated chests in view. Densities are fractions of soft tissue's attenuation.
BODY, COUCH, BONE, DENSEST_BONE = 0.5, 0.05, 1.12, 1.8
THICKEST_SHELL = 20.0  # mm; what is thinner is a couch or a rail, and no part of the body
STILL_AIR = 32.0  # mm from the skin. Nearer air follows it, since a frame takes its values from x + u
SKIN, SPINE_RADIUS = 12.0, 25.0  # mm
CONE_ENDS = 0.15  # of the slices at either end, where streaks of the cone can pass for a body
DIRECTIONS = 72  # that bound the body's outline


def mobility_of(volume: Array, grid: Grid, axis: int) -> Array:
    """[z, y, x]: 1 in the body, falling to 0 in the air around it, and 0 on the couch. `axis` is the long one, 0 for x.

    The body is taken as one convex outline all along the axis, which holds the lungs even if the field cuts them open.
    """
    density, points, pitch = _across(volume, grid, axis)
    width = np.maximum(np.round(THICKEST_SHELL / pitch), 2).astype(int)
    ends = int(CONE_ENDS * len(density))
    body = ndimage.grey_opening(density[ends : len(density) - ends], (1, *width)).max(0) > BODY
    if not body.any():
        return np.ones(grid.shape, np.float32)
    angles = np.arange(DIRECTIONS) * 2 * np.pi / DIRECTIONS
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    heights = points @ normals.T
    beyond = heights - heights[body].max(0)  # [row, column, direction]: mm outside each tangent
    distance = beyond.max(2)
    mobility = np.clip(2 - 2 * distance / STILL_AIR, 0, 1)

    # The couch is the matter outside the body that runs all along the axis. It lies beyond one of the tangents.
    outside = np.where(distance > 1.5 * pitch.max(), np.median(density, 0), 0)
    outside[outside < COUCH] = 0
    if outside.any():
        matter_beyond = np.tensordot(outside, beyond > 0, 2)
        under = np.where(matter_beyond >= 0.98 * matter_beyond.max(), np.ptp(heights[body], axis=0), np.inf).argmin()
        if matter_beyond[under] > 0.6 * outside.sum():
            mobility *= np.clip(-beyond[..., under] / pitch.max(), 0, 1)
    return np.broadcast_to(np.expand_dims(mobility, 2 - axis), grid.shape).astype(np.float32)


def inside_of(volume: Array, grid: Grid, axis: int) -> Array:
    """[z, y, x]: 0 in the air and the skin, and 1 from twice SKIN below it. Both shrink for a small sample."""
    density, _, pitch = _across(volume, grid, axis)
    dense = ndimage.binary_opening(density > BODY, np.ones((1, 3, 3)))
    depths = np.array([ndimage.distance_transform_edt(each, pitch) for each in filled(dense, axis=2)])
    skin = min(SKIN, depths.max() / 4)
    return np.moveaxis(np.clip(depths / skin - 1, 0, 1) if skin else depths, 0, 2 - axis).astype(np.float32)


def spine_of(volume: Array, grid: Grid, axis: int, sliding: Array) -> Array:
    """A mask [z, y, x] of the thickest bone that runs along the axis, outside the mask `sliding`; it may be empty."""
    density, points, pitch = _across(volume, grid, axis)
    density = np.minimum(density, DENSEST_BONE) * (np.moveaxis(sliding, 2 - axis, 0) < 0.5)
    column = ndimage.gaussian_filter(np.maximum(density - 1, 0).mean(0), SPINE_RADIUS / 2 / pitch)
    centre = points[np.unravel_index(column.argmax(), column.shape)]
    spine = (density > BONE) & (np.linalg.norm(points - centre, axis=2) < SPINE_RADIUS)
    runs_along = spine.any((1, 2)).mean() > 0.5
    return np.moveaxis(spine & runs_along, 0, 2 - axis)


def _across(volume: Array, grid: Grid, axis: int) -> tuple[Array, Array, Array]:
    """The densities [slice, row, column] across the axis, their places [row, column, 2] and their pitch, in mm."""
    density = np.moveaxis(volume, 2 - axis, 0) / np.float32(soft_tissue(volume) or 1)
    pitch = np.delete(grid.spacing[::-1], 2 - axis)
    return density, np.moveaxis(np.indices(density.shape[1:]), 0, -1) * pitch, pitch
