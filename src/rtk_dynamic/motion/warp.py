"""The reference volume as it was at one frame."""

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..grid import Grid, resample
from ..threads import in_parallel
from .density import divergence, lung_share
from .model import Motion, nodal_field

SLICES_AT_ONCE = 8


def warp(volume: Array, grid: Grid, motion: Motion, frame: int, onto: Grid | None = None) -> Array:
    """f(x + u(x, frame)) for a volume f [z, y, x]: trilinear, with edge values continued outwards.

    The answer lies on the volume's own grid, or on `onto`.
    """
    target, field = onto or grid, nodal_field(motion, frame)
    compression = divergence(field, motion.lattice)

    def slab(first: int) -> Array:
        count = min(SLICES_AT_ONCE, target.size[2] - first)
        part = Grid((*target.size[:2], count), target.spacing, (*target.origin[:2], target.coordinates(2)[first]))
        points = part.points() + np.moveaxis(resample(field, motion.lattice, part), 0, -1)
        index = np.moveaxis(grid.index(points), -1, 0)[::-1]
        values = ndimage.map_coordinates(volume, index, np.float32, order=1, mode="nearest")
        if motion.tissue:
            values *= 1 + resample(compression, motion.lattice, part) * lung_share(values, motion.tissue)
        return values

    return np.concatenate(in_parallel(slab, range(0, target.size[2], SLICES_AT_ONCE)))
