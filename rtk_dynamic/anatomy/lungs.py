"""The lungs in a volume, and the cavity that slides with them inside the chest wall."""

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.threads import in_parallel
from rtk_dynamic.reconstruction.metrics import soft_tissue

from .masks import closed, filled

# All are chosen with simulated chests in view; no search for the best values is recorded.
SMOOTHING = 2  # mm, against noise and streaks
DENSEST_LUNG = 0.55  # of soft tissue's attenuation, about −450 HU: between lung and fat
CLOSING = 12.0  # mm; fills the vessels
SMALLEST_LUNG = 0.01  # of the body's volume


def segment_lungs(volume: Array, grid: Grid, axis: int) -> Array:
    """A mask [z, y, x] of the large light regions that the body encloses, in slices across `axis` (0 is x)."""
    smooth = ndimage.gaussian_filter(volume, SMOOTHING / np.array(grid.spacing[::-1]))
    dense = smooth > DENSEST_LUNG * soft_tissue(volume)
    labels, count = ndimage.label(dense)
    if not count:
        return dense
    largest = 1 + np.bincount(labels.ravel())[1:].argmax()
    body = filled(labels == largest, axis)
    labels, _ = ndimage.label(body & ~dense)
    large = np.bincount(labels.ravel()) > SMALLEST_LUNG * body.sum()
    large[0] = False
    return closed(large[labels], grid.spacing[::-1], CLOSING)


def cavity(lungs: Array, grid: Grid, axis: int, downwards: int, bridge: float) -> Array:
    """The lungs and what they push: all below, towards the sign `downwards` of `axis`, and gaps up to `bridge` mm."""
    mask = lungs.copy()
    slices = mask.swapaxes(0, 2 - axis)[::downwards]
    np.logical_or.accumulate(slices, 0, out=slices)
    spacing = list(grid.spacing[::-1])
    spacing[0], spacing[2 - axis] = spacing[2 - axis], spacing[0]
    slices[:] = in_parallel(lambda section: closed(section, tuple(spacing[1:]), bridge / 2), slices)
    return mask


def towards_diaphragm(lungs: Array, mode: Array, axis: int) -> int:
    """The sign of `axis` towards which a breathing mode [xyz, z, y, x] grows within the lungs."""
    height = np.nonzero(lungs)[2 - axis]
    return 1 if (height - height.mean()) @ np.abs(mode[axis][lungs]) > 0 else -1
