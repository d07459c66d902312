"""What transport has missed of the scatter: a smooth factor on it, told by the shading of soft tissue.

Where scatter is five times the primary, an error of 5% in it shades the volume by more than organs differ. There, and
only there, broad changes in soft tissue are taken for errors of the scatter. Edges and small things stay.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..arrays import Array
from .fitting import USUAL_TISSUE
from .measurement import between
from .spectrum import at_reference

SOFT = (0.6, 1.3)  # of water: what lies between is soft tissue, however it is shaded
PATIENT = (0.85, 1.06)  # of water: uniform matter whose median lies beyond is something else than tissue
BROAD = 1.0  # coarse voxels
PIXELS, DEGREES = 1.2, 2.0  # over which the error of the scatter is smooth, on coarse frames
SCATTER_ERROR = 0.1  # of the transported scatter
ORGANS = 0.1  # what organs add to a line integral through even tissue: 50 HU over 10 cm


class Missed(NamedTuple):
    """`shares` of the transported scatter [frame, row, column], at places that are shares of the panel's sides."""

    shares: Array
    rows: Array
    columns: Array

    def at(self, rows: Array, columns: Array) -> Array:
        return between(self.rows, rows) @ self.shares @ between(self.columns, columns).T


def evened(volume: Array) -> Array:
    """A coarse volume whose soft tissue has the same mean everywhere."""
    density = volume / np.float32(at_reference("water"))
    soft = (ndimage.minimum_filter(density, 3) > SOFT[0]) & (density < SOFT[1])
    share = ndimage.gaussian_filter(soft.astype(np.float32), BROAD)
    shading = ndimage.gaussian_filter(soft * (density - USUAL_TISSUE), BROAD) / (share + 0.05)
    return volume * (1 - shading / np.maximum(density, 1))


def missed_share(excess: Array, ratio: Array, measured: Array, degrees: float) -> Array:
    """The smooth g that minimises Σ (excess − g × ratio)² / ORGANS² + g² / SCATTER_ERROR², over the `measured` rays.

    `excess` is the primary signal that the evened volume does not account for, and `ratio` the scatter, both over that
    volume's primary [frame, row, column]. Frames are so many `degrees` apart.
    """
    widths = (DEGREES / degrees, PIXELS, PIXELS)
    found, told = (ndimage.gaussian_filter(measured * ratio * each, widths, mode="nearest") for each in (excess, ratio))
    return found / (told + (ORGANS / SCATTER_ERROR) ** 2)
