"""Splines whose energy leaves affine motion free."""

import numpy as np

from rtk_dynamic.core.arrays import Array, along
from rtk_dynamic.core.grid import Grid

from .splines import SplineBasis


class ThinPlateBasis(SplineBasis):
    """Cubic splines with the energy ∫ element² Σ_kl |∂_k ∂_l u|² dV, by differences between coefficients.

    A large rotation or strain costs nothing, where ∫ |∇u|² would hold it back.
    """

    def __init__(self, control_grid: Grid, element: float) -> None:
        super().__init__(control_grid, element)
        differences = [[np.diff(np.eye(count), order, axis=0) for count in self._size] for order in (1, 2)]
        self._stretches, self._bends = ([d.T @ d for d in by_axis] for by_axis in differences)
        self._scale = self._volume / element**2

    def fit(self, fields: Array) -> Array:
        """The coefficients of least squares, exactly: an iterative fit would lose some percent of a large motion."""
        for k, shapes in enumerate(self._shapes):
            fields = along(np.linalg.pinv(shapes), fields, -1 - k)
        return fields.reshape(len(fields), 3, -1)

    def roughness(self, coefficients: Array) -> Array:
        nodes, energy = self._nodes(coefficients), np.zeros((), coefficients.dtype)
        for k in range(3):
            twist = along(self._stretches[k - 1], along(self._stretches[k], nodes, -1 - k), -1 - (k - 1) % 3)
            energy = energy + along(self._bends[k], nodes, -1 - k) + 2 * twist
        return np.float32(self._scale) * energy.reshape(coefficients.shape)
