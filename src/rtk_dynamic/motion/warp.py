"""The reference volume as it was at one frame."""

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..grid import Grid, resample
from ..threads import in_parallel
from .density import divergence, lung_share
from .model import Motion, nodal_field

SLICES_AT_ONCE = 8


def warp(volume: Array, grid: Grid, motion: Motion, frame: int, *, onto: Grid | None = None, order: int = 3) -> Array:
    """f(x + u(x, frame)) for a volume f [z, y, x], on its own grid or on `onto`. Edge values continue outwards.

    f is interpolated by B-splines of the given `order`, within its own range. Linear ones blur whatever has moved.
    """
    target, field = onto or grid, nodal_field(motion, frame)
    if not field.any():
        return np.array(resample(volume, grid, target), np.float32)
    compression, limits = divergence(field, motion.lattice), (volume.min(), volume.max())
    spline = ndimage.spline_filter(volume, order, np.float32) if order > 1 else volume

    def slab(first: int) -> Array:
        count = min(SLICES_AT_ONCE, target.size[2] - first)
        part = Grid((*target.size[:2], count), target.spacing, (*target.origin[:2], target.coordinates(2)[first]))
        points = part.points() + np.moveaxis(resample(field, motion.lattice, part), 0, -1)
        index = np.moveaxis(grid.index(points).clip(0, np.subtract(grid.size, 1)), -1, 0)[::-1]
        values = ndimage.map_coordinates(spline, index, np.float32, order, "mirror", prefilter=False).clip(*limits)
        if motion.tissue:
            values *= 1 + resample(compression, motion.lattice, part) * lung_share(values, motion.tissue)
        return values

    return np.concatenate(in_parallel(slab, range(0, target.size[2], SLICES_AT_ONCE)))
