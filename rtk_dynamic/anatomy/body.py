"""The body, its uniform inside and the matter beside it, in a coarse volume [z, y, x] whose scale may be wrong."""

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.orbit import Orbit
from rtk_dynamic.reconstruction.metrics import soft_tissue

from .masks import denser_than, filled, from_axis, long_axis

# All are chosen with simulated scans in view.
THINNEST = 0.04  # of soft tissue; less is taken for the errors of air
BODY = 0.6  # of soft tissue; more is the patient, and neither couch nor lung
SKIN = 8.0  # mm over which a coarse volume blurs it
UNIFORM = 0.25  # of soft tissue's level: matter within this of it is taken for the same


def matter_mask(volume: Array) -> Array:
    return denser_than(volume, THINNEST)


def uniform_matter(volume: Array, seen: Array) -> Array:
    """A mask of the soft tissue, or water, that is `seen` and lies away from any edge."""
    level = soft_tissue(volume * seen)
    return ndimage.binary_erosion((np.abs(volume - level) < UNIFORM * level) & seen)


def core_of(volume: Array, seen: Array, axis: int) -> Array:
    """A mask of all that is `seen` two voxels or more within the object's outline, its holes included."""
    outline = filled(volume > soft_tissue(volume * seen) / 2, axis)
    return ndimage.binary_erosion(outline, iterations=2) & seen


def depths(density: Array, grid: Grid) -> Array:
    """The distance in mm of each voxel from the air around the body, for densities as fractions of water's."""
    body = np.any([filled(density > BODY, axis) for axis in range(3)], 0)
    return ndimage.distance_transform_edt(body, grid.spacing[::-1])


def couch(volume: Array, grid: Grid, orbit: Orbit) -> Array:
    """What a saturated ray is believed to cross, but for skin: matter beside the body that runs along the axis.

    Few rays that are measured cross the air beside a patient, so the volume's errors gather there. They are uneven,
    except beyond the field of view, so nothing is believed there.
    """
    along, body = 2 - long_axis(orbit), denser_than(volume, BODY)
    reach = 2 * np.ceil(SKIN / np.array(grid.spacing[::-1])).astype(int) + 1
    beside = ~ndimage.maximum_filter(body, reach) & (from_axis(grid, orbit) < orbit.radius)
    outside = volume * (matter_mask(volume) & beside)
    areas = np.count_nonzero(body, tuple(k for k in range(3) if k != along))
    return np.median(outside.compress(areas >= areas.max() / 2, along), along, keepdims=True) * beside
