"""What all masks are made with. Volumes and masks are [z, y, x], and an `axis` is one of a grid's, with 0 for x."""

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.orbit import Orbit
from rtk_dynamic.reconstruction.metrics import soft_tissue


def long_axis(orbit: Orbit) -> int:
    """The grid's axis that is nearest to the rotation's, along which a patient lies."""
    return int(np.abs(orbit.axis).argmax())


def from_axis(grid: Grid, orbit: Orbit) -> Array:
    """The distance in mm of each voxel from the rotation axis."""
    return np.linalg.norm(np.cross(grid.points(), orbit.axis), axis=-1)


def denser_than(volume: Array, fraction: float) -> Array:
    """What attenuates more than this fraction of the volume's own soft tissue."""
    return volume > fraction * soft_tissue(volume)


def filled(mask: Array, axis: int) -> Array:
    """Without the holes in its slices across an axis. Lungs are closed there, though open at the cone's ends."""
    in_slice = ndimage.generate_binary_structure(3, 1)
    np.moveaxis(in_slice, 2 - axis, 0)[[0, 2]] = False
    return ndimage.binary_fill_holes(mask, in_slice)


def closed(mask: Array, spacing: tuple[float, ...], radius: float) -> Array:
    """Morphological closing by a ball; `spacing` is in the mask's own axis order."""
    if not mask.any():
        return mask
    rim = np.ceil(radius / np.array(spacing)).astype(int) + 1
    [box], result = ndimage.find_objects(mask.astype(np.int8)), np.zeros_like(mask)  # a closing stays within this box
    grown = ndimage.distance_transform_edt(~np.pad(mask[box], np.c_[rim, rim]), spacing) <= radius
    shrunk = ndimage.distance_transform_edt(grown, spacing) > radius
    result[box] = shrunk[tuple(slice(n, -n) for n in rim)]
    return result
