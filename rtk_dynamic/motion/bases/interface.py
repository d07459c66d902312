"""What the estimator asks of a space basis φ."""

from typing import Protocol

from scipy import sparse

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid


class SpaceBasis(Protocol):
    """A linear map from coefficients [mode, ...] to fields [mode, xyz, z, y, x] in mm on `control_grid`.

    One whose fields are 0 at many nodes may have a mask `movable` [z, y, x] of the others.
    """

    control_grid: Grid

    def expand(self, coefficients: Array) -> Array:
        """Σ_i a_i φ_i."""

    def reduce(self, fields: Array) -> Array:
        """The transpose of `expand`."""

    def lump(self, weights: Array) -> Array:
        """A diagonal that stands in for Φᵀ diag(weights) Φ, for weights shaped like fields."""

    def roughness(self, coefficients: Array) -> Array:
        """K a, where aᵀ K a is the energy that regularisation keeps small."""


class NodalBasis(SpaceBasis, Protocol):
    """A basis whose coefficients [mode, xyz, node] are vectors, with shape functions that add up to 1."""

    def shapes_at(self, points: Array) -> sparse.csr_array:
        """The shape functions at points [point, xyz], as [point, node]."""
