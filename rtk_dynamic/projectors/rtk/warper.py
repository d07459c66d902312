"""One frame's deformation of a volume by `itk.WarpImageFilter`, with its derivatives and its transpose."""

import itk
import numpy as np
from numba import njit

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.compiled import kernel

from .images import image_view, output_of, pixels


class Warper:
    """Reads each voxel of a volume [z, y, x] at its own index + `shifts` [xyz, z, y, x], in voxels."""

    def __init__(self, shifts: Array) -> None:
        indices: tuple[Array, ...] = np.indices(shifts.shape[1:], np.float32, sparse=True)[::-1]
        self._shifts = np.empty((*shifts.shape[1:], 3), np.float32)
        self._within: list[Array] = []
        # ITK pads with a constant. Stopping at the edge continues the edge's values instead.
        for axis, index in enumerate(indices):
            np.clip(shifts[axis], -index, index.max() - index, out=self._shifts[..., axis])
            self._within.append(self._shifts[..., axis] == shifts[axis])

    def warp(self, volume: Array) -> Array:
        return _warped(volume, self._shifts)

    def derivative(self, volume: Array, axis: int) -> Array:
        """The derivative of `warp` with respect to the shifts along one axis (0 is x).

        Along that axis, the slope of a trilinear interpolation is the difference across the cell that holds the point.
        """
        to_cells = self._shifts.copy()
        to_cells[..., axis] = np.floor(to_cells[..., axis])
        differences = np.diff(volume, axis=2 - axis, append=np.take(volume, [-1], 2 - axis))
        return _warped(differences, to_cells) * self._within[axis]

    def spread(self, values: Array) -> Array:
        """The transpose of `warp`. ITK has no filter for it, and RTK's ForwardWarpImageFilter normalises its sums."""
        return _spread(np.ascontiguousarray(values, np.float32), self._shifts)


def _warped(volume: Array, shifts: Array) -> Array:
    image, field = image_view(volume), image_view(shifts)
    warper = itk.WarpImageFilter[type(image), type(image), type(field)].New()
    warper.SetInput(image)
    warper.SetDisplacementField(field)
    warper.SetOutputParametersFromImage(image)
    return pixels(output_of(warper))


@kernel
def _spread(values: Array, shifts: Array) -> Array:
    total = np.zeros_like(values)
    nz, ny, nx = values.shape
    for k, j, i in np.ndindex(nz, ny, nx):
        x, y, z = i + shifts[k, j, i, 0], j + shifts[k, j, i, 1], k + shifts[k, j, i, 2]
        for layer, wz in _neighbours(z, nz):
            for row, wy in _neighbours(y, ny):
                for column, wx in _neighbours(x, nx):
                    total[layer, row, column] += wz * wy * wx * values[k, j, i]
    return total


@njit(inline="always")
def _neighbours(position: float, count: int) -> tuple[tuple[int, float], tuple[int, float]]:
    low = min(max(int(position), 0), count - 1)
    return (low, 1 - (position - low)), (min(low + 1, count - 1), position - low)
