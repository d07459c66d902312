"""The reference volume as it was at one frame."""

from functools import cached_property, partial

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid, resample
from rtk_dynamic.core.threads import in_parallel, in_slabs, using_threads

from .density import divergence, lung_fraction
from .model import Motion, nodal_field

SLICES_AT_ONCE = 8


class Warp:
    """A volume f [z, y, x] made ready for many frames.

    f is interpolated by cubic B-splines, within its own range; linear ones would blur whatever has moved.
    Edge values continue outwards.
    """

    def __init__(self, volume: Array, grid: Grid) -> None:
        self._volume, self._grid, self._limits = volume, grid, (volume.min(), volume.max())

    @cached_property
    def _spline(self) -> Array:
        spline = np.array(self._volume, np.float32, order="C")
        for axis in np.flatnonzero(np.array(spline.shape) > 1):
            lines = np.moveaxis(spline, axis, 2)
            in_slabs(partial(_prefilter, lines), lines)
        return spline

    def at(self, motion: Motion, frame: int, onto: Grid | None = None) -> Array:
        """f(x + u(x, frame)), on the volume's own grid or on `onto`."""
        grid, target, field = self._grid, onto or self._grid, nodal_field(motion, frame)
        if not field.any():
            return np.array(resample(self._volume, grid, target), np.float32)
        compression, spline = divergence(field, motion.control_grid), self._spline

        def slab(first: int) -> Array:
            count = min(SLICES_AT_ONCE, target.size[2] - first)
            part = Grid((*target.size[:2], count), target.spacing, (*target.origin[:2], target.coordinates(2)[first]))
            planes, nodes = _planes_around(motion.control_grid, part)
            at_rest = self._volume[first : first + count] if target == grid else None
            values = self._displaced(spline, part, resample(field[:, planes], nodes, part), at_rest).clip(*self._limits)
            if motion.tissue:
                values *= 1 + resample(compression[planes], nodes, part) * lung_fraction(values, motion.tissue)
            return values

        return np.concatenate(in_parallel(slab, range(0, target.size[2], SLICES_AT_ONCE)))

    def _displaced(self, spline: Array, part: Grid, field: Array, at_rest: Array | None) -> Array:
        """f at the points of `part`, each displaced by a field [xyz, z, y, x] in mm. `at_rest` is f there, if known."""
        values = np.empty(part.shape, np.float32) if at_rest is None else at_rest.astype(np.float32)
        sought = field.any(0) | (at_rest is None)
        places, grid = np.nonzero(sought), self._grid
        index = [
            (part.coordinates(axis)[place] + field[axis][sought] - grid.origin[axis]) / grid.spacing[axis]
            for axis, place in zip((2, 1, 0), places, strict=True)
        ]
        within = np.clip(index, 0, np.subtract(grid.shape, 1)[:, None])
        values[sought] = ndimage.map_coordinates(spline, within, np.float32, 3, "mirror", prefilter=False)
        return values


def _prefilter(lines: Array, slab: slice) -> None:
    ndimage.spline_filter1d(lines[slab], 3, 2, lines[slab])


def _planes_around(nodes: Grid, slab: Grid) -> tuple[slice, Grid]:
    """The planes of nodes on which a slab depends, and their grid. `resample` would work through all the others too."""
    low, high = nodes.index(slab.bounds)[:, 2].clip(0, nodes.size[2] - 1)
    first, last = int(low), int(np.ceil(high))
    origin = (*nodes.origin[:2], nodes.coordinates(2)[first])
    return slice(first, last + 1), Grid((*nodes.size[:2], last - first + 1), nodes.spacing, origin)


@using_threads(None)
def warp(volume: Array, grid: Grid, motion: Motion, frame: int) -> Array:
    """One frame of a `Warp`."""
    return Warp(volume, grid).at(motion, frame)
