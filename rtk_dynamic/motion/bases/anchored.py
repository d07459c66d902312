"""A basis that knows what does not move."""

import numpy as np

from rtk_dynamic.core.arrays import Array, times

from .interface import SpaceBasis


class AnchoredBasis:
    """u = mobility × the field of another basis, for a mobility [z, y, x] from 0 to 1. See `SpaceBasis`.

    The energy gains ∫ springs × u² dV, for springs [mode, xyz, z, y, x] per mm². They hold back what seldom moves, but
    yield to the projections.
    """

    def __init__(self, basis: SpaceBasis, mobility: Array, springs: Array) -> None:
        self.control_grid, self._basis, self._mobility = basis.control_grid, basis, mobility.astype(np.float32)
        self.movable = mobility > 0
        self._springs = basis.lump((springs * np.prod(basis.control_grid.spacing)).astype(np.float32))

    def expand(self, coefficients: Array) -> Array:
        return times(self._mobility, self._basis.expand(coefficients))

    def reduce(self, fields: Array) -> Array:
        return self._basis.reduce(times(self._mobility, fields))

    def lump(self, weights: Array) -> Array:
        return self._basis.lump(self._mobility**2 * weights)

    def roughness(self, coefficients: Array) -> Array:
        return self._basis.roughness(coefficients) + self._springs * coefficients
