"""Density correction: lung loses density as it inflates, with the Jacobian det(I + ∇u) ≈ 1 + div u."""

import numpy as np

from rtk_dynamic.core.arrays import Array, along
from rtk_dynamic.core.grid import Grid

# Fractions of soft tissue's attenuation. Below the first, matter is all lung; above the second, none of it is.
# Chosen to lie between inflated lung and fat, at about −500 and −150 HU; no tuning is recorded.
LUNG, FAT = 0.5, 0.85


def lung_fraction(attenuation: Array, tissue: float) -> Array:
    """How far matter of this attenuation changes its density with its volume, from 0 to 1."""
    return np.clip((FAT - attenuation / tissue) / (FAT - LUNG), 0, 1)


def difference_matrix(control_grid: Grid, axis: int) -> Array:
    """The derivative along one axis (0 is x) per mm, by central differences."""
    count = control_grid.size[axis]
    return np.asarray(np.gradient(np.eye(count), control_grid.spacing[axis], axis=0)) if count > 1 else np.zeros((1, 1))


def divergence(fields: Array, control_grid: Grid) -> Array:
    """div of fields [..., xyz, z, y, x], as [..., z, y, x]."""
    x, y, z = (along(difference_matrix(control_grid, a), fields[..., a, :, :, :], -1 - a) for a in range(3))
    return x + y + z


def divergence_transposed(values: Array, control_grid: Grid) -> Array:
    """The transpose of `divergence`."""
    return np.stack([along(difference_matrix(control_grid, a).T, values, -1 - a) for a in range(3)], -4)
