"""Tensor-product B-splines. Those of degree 1 are the shape functions of eight-noded hexahedra (C8)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.interpolate import BSpline

from rtk_dynamic.core.arrays import Array, along
from rtk_dynamic.core.grid import Grid, triple


class SplineBasis:
    """Elements of about `element` mm that fill the control grid. See `NodalBasis`.

    The energy is ∫ |∇u|² + bending² |∇²u|² dV / (1 + bending² / wave²), by differences between coefficients. So bending
    takes the place of stretching, and sin(x / wave) costs the same with any. Both lengths are in mm.
    """

    def __init__(
        self, control_grid: Grid, element: ArrayLike, degree: int = 3, bending: float = 0.0, wave: float = np.inf
    ) -> None:
        self.control_grid = control_grid
        extent = control_grid.bounds[1] - control_grid.bounds[0]
        self._elements = elements = np.maximum(np.round(extent / triple(element, "element")), 1).astype(int)
        self._degree = degree
        self._shapes = [self._shapes_along(k, control_grid.coordinates(k)) for k in range(3)]
        self._size = tuple(matrix.shape[1] for matrix in self._shapes)
        steps = np.where(extent > 0, extent / elements, control_grid.spacing)
        self._laplacians = [_laplacian(self._size[k]) / steps[k] ** 2 for k in range(3)]
        self._volume, self._bending = float(steps.prod() / (1 + (bending / wave) ** 2)), bending

    def expand(self, coefficients: Array) -> Array:
        return _separable(self._shapes, self._nodes(coefficients))

    def reduce(self, fields: Array) -> Array:
        return _separable([matrix.T for matrix in self._shapes], fields, (2, 1, 0)).reshape(len(fields), 3, -1)

    def lump(self, weights: Array) -> Array:
        return self.reduce(weights)

    def shapes_at(self, points: Array) -> sparse.csr_array:
        x, y, z = (self._shapes_along(k, points[:, k]).astype(np.float32) for k in range(3))
        chunks = np.array_split(np.arange(len(points)), len(points) // 256 + 1)
        products = (np.einsum("pk,pj,pi->pkji", z[part], y[part], x[part]).reshape(len(part), -1) for part in chunks)
        return sparse.vstack([sparse.csr_array(product) for product in products], "csr")

    def roughness(self, coefficients: Array) -> Array:
        stretch = self._laplace(self._nodes(coefficients))
        energy = stretch + self._bending**2 * self._laplace(stretch) if self._bending else stretch
        return self._volume * energy.reshape(coefficients.shape)

    def _shapes_along(self, axis: int, coordinates: Array) -> Array:
        """Uniform B-splines [coordinate, function] along one axis (0 is x), constant beyond the control grid."""
        if self.control_grid.size[axis] == 1:
            return np.ones((len(coordinates), 1))
        elements, degree = self._elements[axis], self._degree
        place = np.interp(coordinates, self.control_grid.bounds[:, axis], [0, elements])
        return BSpline.design_matrix(place, np.arange(-degree, elements + degree + 1.0), degree).toarray()

    def _nodes(self, coefficients: Array) -> Array:
        return coefficients.reshape(len(coefficients), 3, *self._size[::-1])

    def _laplace(self, nodes: Array) -> Array:
        x, y, z = (along(matrix, nodes, -1 - k) for k, matrix in enumerate(self._laplacians))
        return x + y + z


def _laplacian(count: int) -> Array:
    difference = np.diff(np.eye(count), axis=0)
    return difference.T @ difference


def _separable(matrices: list[Array], values: Array, order: tuple[int, ...] = (0, 1, 2)) -> Array:
    for axis in order:
        values = along(matrices[axis], values, -1 - axis)
    return values
