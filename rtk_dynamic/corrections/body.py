"""The matter that scatters: a volume as water and bone, continued beyond the cone."""

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.orbit import Orbit
from rtk_dynamic.reconstruction.metrics import soft_tissue

from .spectrum import at_reference

# All are chosen.
DENSEST_TISSUE = 1.08  # g/cm³; what attenuates more is tissue mixed with cortical bone
DENSEST_BONE = 1.5  # times cortical bone's: metal is too small to matter, and does not harden like bone
THINNEST = 0.04  # of soft tissue; less is taken for the errors of air
BODY = 0.6  # of soft tissue; more is the patient, and not the couch
SKIN = 8.0  # mm over which a coarse volume blurs it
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


def filled(mask: Array, axis: int) -> Array:
    """A mask [z, y, x] without the holes in its slices across an axis (0 is x)."""
    in_slice = ndimage.generate_binary_structure(3, 1)
    np.moveaxis(in_slice, 2 - axis, 0)[[0, 2]] = False
    return ndimage.binary_fill_holes(mask, in_slice)


def matter_mask(volume: Array) -> Array:
    return volume > THINNEST * soft_tissue(volume)


def couch(volume: Array, grid: Grid, orbit: Orbit) -> Array:
    """What a saturated ray is believed to cross, but for skin: matter beside the body that runs along the axis.

    Few rays that are measured cross the air beside a patient, so the volume's errors gather there. They are uneven,
    except beyond the field of view, so nothing is believed there.
    """
    axis = int(np.abs(orbit.axis).argmax())
    reach = 2 * np.ceil(SKIN / np.array(grid.spacing[::-1])).astype(int) + 1
    body = volume > BODY * soft_tissue(volume)
    beside = ~ndimage.maximum_filter(body, reach)
    beside &= np.linalg.norm(np.cross(grid.points(), orbit.axis), axis=-1) < orbit.radius
    outside = volume * (matter_mask(volume) & beside)
    areas = np.count_nonzero(body, tuple(k for k in range(3) if k != 2 - axis))
    slices = outside.compress(areas >= areas.max() / 2, 2 - axis)
    return np.median(slices, 2 - axis, keepdims=True) * beside
