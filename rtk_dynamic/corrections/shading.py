"""What transport has missed of the scatter: a smooth factor on it, told by the shading of soft tissue.

Where scatter is five times the primary, an error of 5% in it shades the volume by more than organs differ. There, and
only there, broad changes in soft tissue are taken for errors of the scatter. Edges and small things stay.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import expit, logit

from rtk_dynamic.anatomy.body import BODY, depths
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid

from .frames import between
from .spectrum import at_reference

# All are chosen. Those of fat and lean tissue are assumptions about anatomy, not measurements of many patients.
BONE = 1.3  # of water: a body's less dense matter is soft tissue, however it is shaded
PATIENT = (0.85, 1.06)  # of water: uniform matter whose median lies beyond is something else than tissue
FAT, LEAN = 0.9, 1.05  # of water: −100 and +50 HU
LEAN_BY_DEPTH = ((15, 50), (0.35, 0.85))  # mm below the skin, and the fraction of soft tissue that is lean there
SHADING = 0.15  # of water: how wrong a voxel may be, when it is told for fat or lean
BROAD = 1.0  # coarse voxels, over which tissue is averaged
PIXELS, DEGREES = 1.2, 2.0  # over which the error of the scatter is smooth, on coarse frames
SWAMPING = 1.0  # scatter over primary at which its error of a tenth equals what organs add: 50 HU over 10 cm
LITTLE_TISSUE = 0.05  # the fraction of soft tissue around a voxel at which half of its shading is believed


class Missed(NamedTuple):
    """`fractions` of the transported scatter [frame, row, column], at places from 0 to 1 along the panel's sides."""

    fractions: Array
    rows: Array
    columns: Array

    def at(self, rows: Array, columns: Array) -> Array:
        return between(self.rows, rows) @ self.fractions @ between(self.columns, columns).T


def evened(volume: Array, grid: Grid) -> Array:
    """A coarse volume whose soft tissue has everywhere the local mean of `likely_tissue`."""
    density = volume / np.float32(at_reference("water"))
    soft = (ndimage.minimum_filter(density, 3) > BODY) & (density < BONE)
    fraction = ndimage.gaussian_filter(soft.astype(np.float32), BROAD)
    excess = density - likely_tissue(density, depths(density, grid))
    shading = ndimage.gaussian_filter(soft * excess, BROAD) / (fraction + LITTLE_TISSUE)
    return (volume * (1 - shading / np.maximum(density, 1))).astype(np.float32)


def likely_tissue(density: Array, depth: Array) -> Array:
    """The mean of fat and lean tissue, weighted by how likely each is for a shaded `density` at a `depth` in mm."""
    lean = np.interp(depth, *LEAN_BY_DEPTH)
    odds = logit(lean) + (density - (FAT + LEAN) / 2) * (LEAN - FAT) / SHADING**2
    return FAT + (LEAN - FAT) * expit(odds)


def missed_fraction(excess: Array, ratio: Array, measured: Array, degrees: float) -> Array:
    """The smooth g that minimises Σ (excess − g × ratio)² + (SWAMPING g)², over the `measured` rays.

    `excess` is the primary signal that the evened volume does not account for, and `ratio` the scatter, both over that
    volume's primary [frame, row, column]. Frames are so many `degrees` apart.
    """
    widths = (DEGREES / degrees, PIXELS, PIXELS)
    found, told = (ndimage.gaussian_filter(measured * ratio * each, widths, mode="nearest") for each in (excess, ratio))
    return found / (told + SWAMPING**2)
