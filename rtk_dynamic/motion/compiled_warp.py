"""The `Warp` for many large frames, where the time to load Numba is repaid."""

from functools import cached_property

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.compiled import inlined, kernel
from rtk_dynamic.core.grid import Grid

from .warp import Warp


class CompiledWarp(Warp):
    @cached_property
    def _spline(self) -> Array:
        """Mirrored by one coefficient before and two after, so that every voxel has its 4³."""
        return np.pad(super()._spline, (1, 2), "reflect")

    def _displaced(self, spline: Array, part: Grid, field: Array, at_rest: Array | None) -> Array:
        spacing = np.array(self._grid.spacing)
        return _displaced(spline, self._grid.index(part.origin), part.spacing / spacing, field, spacing)


@inlined
def _weights(index: float, count: int) -> tuple[int, tuple[float, float, float, float]]:
    """The first of four coefficients, and the weights of all four. Beyond the ends, edge values continue."""
    index = min(index, count - 1.0) if index > 0 else 0.0
    first = int(index)
    t = index - first
    s = 1 - t
    return first, (s**3 / 6, 2 / 3 - t**2 + t**3 / 2, 2 / 3 - s**2 + s**3 / 2, t**3 / 6)


@inlined
def _value(spline: Array, x: float, y: float, z: float) -> float:
    x0, (a, b, c, d) = _weights(x, spline.shape[2] - 3)
    y0, along_y = _weights(y, spline.shape[1] - 3)
    z0, along_z = _weights(z, spline.shape[0] - 3)
    total = 0.0
    for k in range(4):
        for j in range(4):
            row = spline[z0 + k, y0 + j, x0:]
            total += along_z[k] * along_y[j] * (a * row[0] + b * row[1] + c * row[2] + d * row[3])
    return total


@kernel
def _displaced(spline: Array, first: Array, step: Array, field: Array, spacing: Array) -> Array:
    """Values [z, y, x] at the indices first + step × (x, y, z) + field / spacing."""
    values = np.empty(field.shape[1:], np.float32)
    for k, j, i in np.ndindex(values.shape):
        x = first[0] + step[0] * i + field[0, k, j, i] / spacing[0]
        y = first[1] + step[1] * j + field[1, k, j, i] / spacing[1]
        z = first[2] + step[2] * k + field[2, k, j, i] / spacing[2]
        values[k, j, i] = _value(spline, x, y, z)
    return values
