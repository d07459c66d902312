"""The measures of Jailin et al. 2021 (doi:10.1088/1361-6560/ac309e), and others that judge a volume or a motion."""

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.motion.model import Motion, interpolate
from rtk_dynamic.motion.unfolding import least_jacobian


def rms(values: ArrayLike, region: ArrayLike | None = None) -> float:
    """The root mean square.

    Args:
        values: An array of any shape.
        region: A boolean mask that broadcasts to the values. By default all of them count.

    Returns:
        The root mean square within the region, in the values' units.

    Examples:
        >>> rtk_dynamic.rms([2, -2, 100], region=[True, True, False])
        2.0
    """
    array = np.asarray(values)
    if region is not None:
        array = array[np.broadcast_to(np.asarray(region, bool), array.shape)]
    if not array.size:
        raise InputError("the region is empty")
    return float(np.sqrt(np.mean(np.square(array), dtype=float)))


def gradient_norm(volume: ArrayLike, grid: Grid) -> float:
    """The mean of |∇f|² over a volume. A sharper volume has more, and so has a noisier one.

    Args:
        volume: Values [z, y, x].
        grid: The volume's grid.

    Returns:
        The mean, in the square of the volume's units per mm.

    Examples:
        >>> grid = rtk_dynamic.Grid(8, 2)
        >>> ramp = 3 * grid.points()[..., 0]  # rises by 3 for each mm along x
        >>> rtk_dynamic.gradient_norm(ramp, grid)
        9.0
    """
    values = frozen(volume, "volume", grid.shape, np.float32)
    return sum(rms(np.diff(values, axis=2 - k)) ** 2 / grid.spacing[k] ** 2 for k in range(3) if grid.size[k] > 1)


def edge_rise(volume: ArrayLike, grid: Grid, start: ArrayLike, end: ArrayLike) -> float:
    """The distance over which a volume goes from 10% to 90% of a step.

    The profile runs between two points. Its first and last fifths give the levels on either side, and the crossings
    are those nearest to the middle of the step.

    Args:
        volume: Values [z, y, x].
        grid: The volume's grid.
        start: A point (x, y, z) in mm, well to one side of the edge.
        end: A point (x, y, z) in mm, well to the other side.

    Returns:
        The distance along the profile, in mm.

    Examples:
        >>> grid = rtk_dynamic.Grid((41, 3, 3), 1)
        >>> edge = grid.points()[..., 0].clip(-5, 5)  # a ramp of 10 mm
        >>> round(rtk_dynamic.edge_rise(edge, grid, start=(-20, 0, 0), end=(20, 0, 0)))
        8
    """
    first, last = frozen(start, "start", (3,)), frozen(end, "end", (3,))
    fractions = np.linspace(0, 1, 1001)
    values = frozen(volume, "volume", grid.shape, np.float32)
    profile = interpolate(values[None], grid, first + fractions[:, None] * (last - first))[:, 0]
    before, after = np.median(profile[:200]), np.median(profile[-200:])
    if np.isclose(before, after, rtol=1e-6, atol=0):
        raise InputError("there is no edge between the two points")
    level = (profile - before) / (after - before)
    middle = int(np.cumsum(level - 0.5).argmin())
    low = np.flatnonzero(level[: middle + 1] <= 0.1).max(initial=0)
    high = middle + np.flatnonzero(level[middle:] >= 0.9).min(initial=len(level) - 1 - middle)
    return float((fractions[high] - fractions[low]) * np.linalg.norm(last - first))


def smallest_jacobian(motion: Motion) -> float:
    """The least det(I + ∇u) over the control grid, in the frames of extreme motion.

    Args:
        motion: The motion to judge.

    Returns:
        The least ratio of a volume in the reference state to the same matter's in a frame. It is 1 for rigid motion.
        At 0 or below, the motion folds.

    Examples:
        >>> doubled = rtk_dynamic.motion_from_transforms([np.eye(4), np.diag([2, 1, 1, 1])])
        >>> round(rtk_dynamic.smallest_jacobian(doubled), 3)
        0.5
    """
    return float(least_jacobian(motion).min())


def soft_tissue(volume: Array) -> float:
    """The typical attenuation of the denser matter in a volume: the median of what exceeds half that median."""
    sample = np.sort(volume[::2, ::2, ::2], None)
    level = max(float(np.percentile(sample, 99)), 0.0)
    if not level:
        return level
    for _ in range(5):
        denser = sample[np.searchsorted(sample, sample.dtype.type(level / 2)) :]
        level = float(denser[[(len(denser) - 1) // 2, len(denser) // 2]].mean())
    return level
