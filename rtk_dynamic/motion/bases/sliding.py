"""Two fields that slide past each other at the pleura."""

import functools
import operator

import numpy as np
from scipy import ndimage, sparse

from rtk_dynamic.core.arrays import Array, times
from rtk_dynamic.core.grid import Grid

from .interface import NodalBasis

# All are chosen; no tuning is recorded.
ENVELOPE_POINTS = 1200  # at which the two fields are held together
NORMAL_SMOOTHING = 8  # mm over which the mask is blurred before its normals are taken
LEAST_SHAPE = 0.01  # a shape function below this at a point of the envelope is dropped


class SlidingBasis:
    """u = m u_inside + (1 − m) u_outside, for a mask m [z, y, x] from 0 to 1 on the control grid. See `SpaceBasis`.

    The energy is that of both fields, and ∫ (n · (u_inside − u_outside))² / gap dS over the mask's envelope: the two
    may slip, but they neither part nor overlap. `gap` is in mm. With `outside=None` the outside stands still.
    """

    def __init__(self, inside: NodalBasis, outside: NodalBasis | None, mask: Array, gap: float) -> None:
        self.control_grid, mask = inside.control_grid, mask.astype(np.float32)
        self.mask = mask
        self._parts = [(inside, mask)] if outside is None else [(inside, mask), (outside, 1 - mask)]
        points, normals, area = envelope(mask, self.control_grid)
        shapes = [sign * _main_shapes(basis, points) for sign, (basis, _) in zip((1, -1), self._parts, strict=False)]
        self._split = [shapes[0].shape[1]]
        self._jump = sparse.hstack(shapes, "csr")
        self._normals = (np.sqrt(area / gap) * normals[:, None]).astype(np.float32)

    def expand(self, coefficients: Array) -> Array:
        parts = (times(fraction, basis.expand(part)) for (basis, fraction), part in self._paired(coefficients))
        return functools.reduce(operator.iadd, parts)

    def reduce(self, fields: Array) -> Array:
        return np.concatenate([basis.reduce(times(fraction, fields)) for basis, fraction in self._parts], 2)

    def lump(self, weights: Array) -> Array:
        return self.reduce(weights)

    def roughness(self, coefficients: Array) -> Array:
        own = np.concatenate([basis.roughness(part) for (basis, _), part in self._paired(coefficients)], 2)
        jumps = (self._jump @ coefficients.reshape(-1, coefficients.shape[2]).T).reshape(len(self._normals), -1, 3)
        forces = (jumps * self._normals).sum(2, keepdims=True) * self._normals
        return own + (self._jump.T @ forces.reshape(len(forces), -1)).T.reshape(coefficients.shape)

    def _paired(self, coefficients: Array) -> list[tuple[tuple[NodalBasis, Array], Array]]:
        return list(zip(self._parts, np.split(coefficients, self._split, 2), strict=False))


def _main_shapes(basis: NodalBasis, points: Array) -> sparse.csr_array:
    """The shape functions at the points, less the many that hardly count."""
    shapes = basis.shapes_at(points)
    shapes.data[shapes.data < LEAST_SHAPE] = 0
    shapes.eliminate_zeros()
    return sparse.csr_array(sparse.diags_array(1 / shapes.sum(1)) @ shapes, dtype=np.float32)


def envelope(mask: Array, grid: Grid) -> tuple[Array, Array, float]:
    """Points [point, xyz] spread over a mask's surface within the grid, their unit normals, and the mm² of each."""
    inside = mask > 0.5
    surface = np.flatnonzero(inside & ~ndimage.binary_erosion(inside, border_value=1))
    chosen = np.random.default_rng(0).permutation(surface)[:ENVELOPE_POINTS]
    smooth = ndimage.gaussian_filter(mask, NORMAL_SMOOTHING / np.array(grid.spacing[::-1]), mode="nearest")
    gradient = np.stack([ndimage.sobel(smooth, 2 - k).ravel()[chosen] / grid.spacing[k] for k in range(3)], 1)
    normals = gradient / np.maximum(np.linalg.norm(gradient, axis=1, keepdims=True), 1e-12)
    area = np.prod(grid.spacing) ** (2 / 3) * len(surface) / max(len(chosen), 1)
    return grid.points().reshape(-1, 3)[chosen], normals, float(area)
