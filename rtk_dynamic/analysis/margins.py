"""Whether a moving target stays inside planned structures, wherever the couch puts them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid, covering

from .following import fine_spacing
from .rigid import box_around, mapped, mapped_box, widened
from .structures import FAR, Structure, sampled


def surrounding(target: Structure, structures: Sequence[Structure], points: Array) -> list[Structure]:
    """The other structures that hold nine tenths of a target's points [point, xyz] in the plan, smallest first."""
    grid = covering(widened(target.bounds, 2), max(fine_spacing(target.bounds), 1.5))
    near = [s for s in structures if s is not target and (np.clip(points.mean(0), *s.bounds) == points.mean(0)).all()]
    around = [s for s in near if np.mean(sampled(s.level(grid), grid, points) < 0) >= 0.9]
    return sorted(around, key=lambda structure: np.ptp(structure.bounds, axis=0).prod())


def distance_maps(structure: Structure, placements: Sequence[Array], grid: Grid) -> list[Array]:
    """How far outside a structure each voxel [z, y, x] is in mm, for each 4 × 4 matrix that places it."""
    backs = [np.linalg.inv(matrix) for matrix in placements]
    box = box_around(*(mapped_box(back, grid.bounds) for back in backs))
    near = covering(box, min(grid.spacing))
    level = structure.level(near)
    # A level is only a distance close to the surface. Further out, coarse voxels do.
    whole = widened(box_around(box, structure.bounds), FAR)
    far = covering(whole, fine_spacing(whole) / 2)
    outside = structure.level(far) > 0
    distance = ndimage.distance_transform_edt(outside, far.spacing) - far.spacing[0] / 2
    maps = []
    for back in backs:
        points = mapped(back, grid.points())
        close = sampled(level, near, points)
        beyond = close if outside.all() else np.maximum(close, sampled(distance, far, points))
        maps.append(np.where(close < FAR - 1, close, beyond))
    return maps


def time_inside(overshoots: Array, shares: Array) -> dict[str, Any]:
    """From how far the target sticks out in each frame, in mm, and each frame's share of the time."""
    share = 1.0 if (overshoots <= 0).all() else float(shares @ (overshoots <= 0))
    return {"time_share": share, "overshoot_mm": max(float(overshoots.max()), 0.0)}
