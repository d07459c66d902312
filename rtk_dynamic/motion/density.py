"""Density correction: lung loses density as it inflates, with the Jacobian det(I + ∇u) ≈ 1 + div u."""

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid

# Fractions of soft tissue's attenuation. Below the first, matter is all lung; above the second, none of it is.
# Chosen to lie between inflated lung and fat, at about −500 and −150 HU; no tuning is recorded.
LUNG, FAT = 0.5, 0.85


def lung_fraction(attenuation: Array, tissue: float) -> Array:
    """How far matter of this attenuation changes its density with its volume, from 0 to 1."""
    return np.clip((FAT - attenuation / tissue) / (FAT - LUNG), 0, 1)


def derivative(values: Array, control_grid: Grid, axis: int) -> Array:
    """Of values [..., z, y, x] along one axis (0 is x), per mm: central differences, and one-sided ones at the ends."""
    slopes = np.zeros_like(values)
    if control_grid.size[axis] > 1:
        rows, out = np.moveaxis(values, -1 - axis, 0), np.moveaxis(slopes, -1 - axis, 0)
        np.subtract(rows[2:], rows[:-2], out=out[1:-1])
        out[0], out[-1] = 2 * (rows[1] - rows[0]), 2 * (rows[-1] - rows[-2])
        slopes *= 0.5 / control_grid.spacing[axis]
    return slopes


def add_derivative_transposed(values: Array, control_grid: Grid, axis: int, total: Array) -> None:
    """Add the transpose of `derivative` to `total`, in place."""
    if control_grid.size[axis] > 1:
        rows, out = (np.moveaxis(each, -1 - axis, 0) for each in (values * (0.5 / control_grid.spacing[axis]), total))
        rows[[0, -1]] *= 2
        out[1:] += rows[:-1]
        out[:-1] -= rows[1:]
        out[0] -= rows[0]
        out[-1] += rows[-1]


def divergence(fields: Array, control_grid: Grid) -> Array:
    """div of fields [..., xyz, z, y, x], as [..., z, y, x]."""
    total = derivative(fields[..., 0, :, :, :], control_grid, 0)
    for axis in (1, 2):
        total += derivative(fields[..., axis, :, :, :], control_grid, axis)
    return total


def divergence_transposed(values: Array, control_grid: Grid) -> Array:
    """The transpose of `divergence`."""
    fields = np.zeros((*values.shape[:-3], 3, *values.shape[-3:]), values.dtype)
    for axis in range(3):
        add_derivative_transposed(values, control_grid, axis, fields[..., axis, :, :, :])
    return fields
