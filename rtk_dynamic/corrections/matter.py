"""The matter that scatters: a volume as water and bone, continued beyond the cone."""

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid

from .spectrum import at_reference

# All are chosen.
DENSEST_TISSUE = 1.08  # g/cm³; what attenuates more is tissue mixed with cortical bone
DENSEST_BONE = 1.5  # times cortical bone's: metal is too small to matter, and does not harden like bone
BEYOND = 160.0  # mm of body at either end; what is scattered further away hardly comes back


def bone_fraction(volume: Array) -> Array:
    """The fraction of cortical bone in each voxel of a volume of attenuation per mm at the reference energy."""
    tissue = DENSEST_TISSUE * at_reference("water")
    return np.clip((volume - tissue) / (at_reference("bone") - tissue), 0, DENSEST_BONE).astype(np.float32)


def water_and_bone(volume: Array) -> Array:
    """Densities [z, y, x, (water, bone)], as fractions of water's and of cortical bone's."""
    bone = bone_fraction(volume)
    water = np.clip((volume - bone * at_reference("bone")) / at_reference("water"), 0, DENSEST_TISSUE)
    return np.ascontiguousarray(np.stack([water, bone], -1), np.float32)


def continued(volume: Array, grid: Grid, axis: int, known: tuple[float, float]) -> tuple[Array, Grid]:
    """The slices between the heights `known` along an axis (0 is x), with the outermost ones repeated BEYOND mm."""
    heights = grid.coordinates(axis)
    first, last = (int(np.abs(heights - height).argmin()) for height in known)
    extra = round(BEYOND / grid.spacing[axis])
    slices = np.arange(first - extra, last + extra + 1).clip(first, last)
    size, origin = list(grid.size), list(grid.origin)
    size[axis], origin[axis] = len(slices), heights[first] - extra * grid.spacing[axis]
    return volume.take(slices, 2 - axis), Grid(size, grid.spacing, origin)
