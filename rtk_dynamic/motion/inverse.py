"""Solving x + u(x) = target for points x."""

from collections.abc import Callable

import numpy as np

from rtk_dynamic.core.arrays import Array

# u [point, xyz] in mm at some points, given those points and the numbers of their targets. Each may have its own u.
Displacement = Callable[[Array, Array], Array]

TOLERANCE = 1e-4  # mm


def inverted(u: Displacement, targets: Array, cell: float, tolerance: float = TOLERANCE) -> tuple[Array, Array]:
    """The points [point, xyz], and their misses in mm. u is linear within about `cell` mm, and may fold."""
    points = np.array(targets, float)
    miss = u(points, np.arange(len(points)))
    step = np.ones(len(points))
    # Fixed-point steps overshoot where the field is steep, so each point halves its step until the miss shrinks.
    for _ in range(200):
        distance = np.linalg.norm(miss, axis=1)
        open_ = np.flatnonzero((distance > tolerance) & (step > 1e-3))
        if not len(open_):
            break
        trial = points[open_] - step[open_, None] * miss[open_]
        trial_miss = trial + u(trial, open_) - targets[open_]
        shrink = np.linalg.norm(trial_miss, axis=1) / distance[open_]
        better = shrink < 1
        points[open_[better]], miss[open_[better]] = trial[better], trial_miss[better]
        too_little = shrink > 1 - step[open_] / 8
        step[open_[too_little]] /= 2
    return polished(u, targets, points, np.linalg.norm(miss, axis=1), cell, tolerance)


def polished(
    u: Displacement, targets: Array, points: Array, misses: Array, cell: float, tolerance: float
) -> tuple[Array, Array]:
    """Fixed-point steps stall where matter has turned by about a right angle or more; Newton's method does not."""
    open_ = np.flatnonzero(misses > tolerance)
    if len(open_):
        trial = _newton(lambda at: u(at, open_), targets[open_], cell / 100)
        trial_misses = np.linalg.norm(trial + u(trial, open_) - targets[open_], axis=1)
        hit = trial_misses <= tolerance
        points[open_[hit]], misses[open_[hit]] = trial[hit], trial_misses[hit]
    return points, misses


def _newton(u: Callable[[Array], Array], targets: Array, h: float) -> Array:
    points = np.array(targets, float)
    for _ in range(5):
        here = u(points)
        beside = [u(points + offset) for offset in h * np.eye(3)]
        jacobians = np.eye(3) + (np.stack(beside, 2) - here[..., None]) / h
        points -= (np.linalg.pinv(jacobians, 1e-6) @ (points + here - targets)[..., None])[..., 0]
    return points
