"""A space basis of the user's own fields."""

from collections.abc import Callable, Sequence

import numpy as np

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.grid import Grid


class FieldBasis:
    """Each function takes points [point, xyz] to displacements [point, xyz], in mm. See `SpaceBasis`.

    Whoever names the functions has regularised the problem already, so there is no energy.
    """

    def __init__(self, control_grid: Grid, functions: Sequence[Callable[[Array], Array]]) -> None:
        self.control_grid, points = control_grid, control_grid.points().reshape(-1, 3)
        values = [frozen(f(points), f"space function {k}", points.shape, np.float32) for k, f in enumerate(functions)]
        self._fields = np.array([field.T.ravel() for field in values])

    def expand(self, coefficients: Array) -> Array:
        return (coefficients @ self._fields).reshape(-1, 3, *self.control_grid.shape)

    def reduce(self, fields: Array) -> Array:
        return fields.reshape(len(fields), -1) @ self._fields.T

    def lump(self, weights: Array) -> Array:
        return weights.reshape(len(weights), -1) @ self._fields.T**2

    def roughness(self, coefficients: Array) -> Array:
        return np.zeros_like(coefficients)
