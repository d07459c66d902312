"""How much each ray counts."""

import numpy as np

from ..arrays import Array
from ..geometry import Geometry, pixel_positions, rays
from ..grid import Grid
from ..orbit import FULL_TURN, Orbit


def offset_weights(orbit: Orbit) -> Array:
    """Weights, shaped like `orbit.distances`, under which a ray and its opposite add up to 1 on an offset panel.

    Without them, the overlap is corrected twice as often as the rest and shows as a cylinder. Other scans get ones.
    """
    if not orbit.offset or orbit.arc < FULL_TURN or orbit.overlap <= 0:
        return np.ones(orbit.distances.shape, np.float32)
    outwards = orbit.distances * np.sign(orbit.distances.mean((1, 2), keepdims=True))
    return (np.sin(np.pi / 4 * (1 + np.clip(outwards / orbit.overlap, -1, 1))) ** 2).astype(np.float32)


def ray_lengths(geometry: Geometry, grid: Grid) -> Array:
    """The length in mm of each ray within reach of a voxel of the grid, [view, row, column]."""
    box = (grid.bounds + np.outer([-1, 1], grid.spacing)).astype(np.float32)
    rows, columns = (k.astype(np.float32) for k in np.ogrid[: geometry.shape[0], : geometry.shape[1]])
    starts = pixel_positions(geometry, 0, 0) if geometry.parallel else geometry.source
    per_view = np.stack([starts, rays(geometry, 0, 0), geometry.row_step, geometry.column_step], 1).astype(np.float32)
    lengths = np.empty((len(geometry), *geometry.shape), np.float32)
    for view, (start, ray, row_step, column_step) in enumerate(per_view[..., None, None]):
        spread = rows * row_step + columns * column_step
        start, ray = (start + spread, ray) if geometry.parallel else (start, ray + spread)
        low, high = (box[..., None, None] - start) / np.where(ray == 0, np.float32(1e-20), ray)
        inside = np.maximum(low, high).min(0) - np.minimum(low, high).max(0)
        lengths[view] = np.maximum(inside, 0) * np.sqrt((ray**2).sum(0))
    return lengths
