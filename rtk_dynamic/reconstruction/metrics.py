"""The measures of Jailin et al. 2021, and others that judge a volume or a motion."""

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.motion.model import Motion, interpolate
from rtk_dynamic.motion.unfolding import least_jacobian


def rms(values: ArrayLike, region: ArrayLike | None = None) -> float:
    """The root mean square, within a boolean region that broadcasts to the values if one is given."""
    array = np.asarray(values)
    if region is not None:
        array = array[np.broadcast_to(np.asarray(region, bool), array.shape)]
    if not array.size:
        raise InputError("the region is empty")
    return float(np.sqrt(np.mean(np.square(array), dtype=float)))


def gradient_norm(volume: ArrayLike, grid: Grid) -> float:
    """The mean of |∇f|² over a volume [z, y, x], with the gradient per mm. A sharper volume has more."""
    values = frozen(volume, "volume", grid.shape, np.float32)
    return sum(rms(np.diff(values, axis=2 - k)) ** 2 / grid.spacing[k] ** 2 for k in range(3) if grid.size[k] > 1)


def edge_rise(volume: ArrayLike, grid: Grid, start: ArrayLike, end: ArrayLike) -> float:
    """The distance in mm over which a volume [z, y, x] goes from 10% to 90% of a step.

    The profile runs between two points (x, y, z) in mm. Its first and last fifths give the levels on either side, and
    the crossings are those nearest to the middle of the step.
    """
    first, last = frozen(start, "start", (3,)), frozen(end, "end", (3,))
    shares = np.linspace(0, 1, 1001)
    values = frozen(volume, "volume", grid.shape, np.float32)
    profile = interpolate(values[None], grid, first + shares[:, None] * (last - first))[:, 0]
    before, after = np.median(profile[:200]), np.median(profile[-200:])
    if np.isclose(before, after, rtol=1e-6, atol=0):
        raise InputError("there is no edge between the two points")
    level = (profile - before) / (after - before)
    middle = int(np.cumsum(level - 0.5).argmin())
    low = np.flatnonzero(level[: middle + 1] <= 0.1).max(initial=0)
    high = middle + np.flatnonzero(level[middle:] >= 0.9).min(initial=len(level) - 1 - middle)
    return float((shares[high] - shares[low]) * np.linalg.norm(last - first))


def smallest_jacobian(motion: Motion) -> float:
    """The least det(I + ∇u) over the control grid, in the frames of extreme motion. At 0 or below, the motion folds."""
    return float(least_jacobian(motion).min())


def soft_tissue(volume: Array) -> float:
    """The typical attenuation of the denser matter in a volume: the median of what exceeds half that median."""
    sample = volume[::2, ::2, ::2]
    level = max(float(np.percentile(sample, 99)), 0.0)
    for _ in range(5 if level else 0):
        level = float(np.median(sample[sample >= level / 2]))
    return level
