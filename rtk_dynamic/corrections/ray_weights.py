"""How much each ray counts: by its noise, and by whether it is a measurement at all."""

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array

# All are chosen.
SATURATED = 0.5  # the weight of a guess within a saturated ray's bounds
GRAZING, AT_THE_SKIN = 6.0, 0.05  # mm from a measured ray, and the weight of a guess that near
STARVED = 0.25  # the variance of a line integral beyond which hardly a photon came through
NOISY = 2.0  # times the usual variance behind the object, at which a ray counts half
QUIET = 1e-4  # the variance below which the voxels' own error is the larger
BEHIND = 0.25  # of the 95th percentile of the line integrals: a ray with more crosses the object
OUT_OF_COUNTS = 6  # the least line integral that can be a single count's


def usual_variance(integrals: Array, variances: Array) -> float:
    """The median over the rays that cross the object."""
    behind = integrals > BEHIND * np.percentile(integrals, 95)
    return float(np.median(variances[behind])) if behind.any() else 0.0


def noise_weights(variances: Array, usual: float) -> Array:
    """w = 1 / (1 + σ² / σ₀²), the inverse of noise plus an error σ₀ that all rays share; 0 for starved rays."""
    weights = 1 / (1 + variances / np.float32(max(NOISY * usual, QUIET)))
    return np.where(variances < STARVED, weights, np.float32(0))


def saturated_weights(clipped: Array, pitch: Array) -> Array:
    """For a mask [frame, row, column] with pixels of `pitch` mm. Rays that graze the skin are guessed worst."""
    reach = 2 * np.ceil(GRAZING / pitch).astype(int) + 1
    return np.where(ndimage.minimum_filter(clipped, (1, *reach)), np.float32(SATURATED), np.float32(AT_THE_SKIN))


def darkest_signal(integrals: Array) -> float:
    """The signal of one count, if the darkest rays all have the same value and so have run out of counts; else 0."""
    most = integrals.max()
    if most > OUT_OF_COUNTS and np.count_nonzero(integrals == most) > len(integrals):
        return float(np.exp(-most))
    return 0.0
