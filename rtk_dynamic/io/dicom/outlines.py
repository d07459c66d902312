"""From a mask to the closed polygons of an RTSTRUCT. Needs contourpy."""

from collections.abc import Iterator

import numpy as np
from contourpy import FillType, contour_generator
from scipy.spatial import KDTree

from rtk_dynamic.core.arrays import Array, linear_weights
from rtk_dynamic.core.grid import Grid


def outlines(mask: Array, grid: Grid, z: float) -> Iterator[Array]:
    """The polygons [point, xy] in mm around a mask [z, y, x] at a height in mm; the first point is not repeated."""
    index = (z - grid.origin[2]) / grid.spacing[2]
    weights = linear_weights(np.array([index + 1]), len(mask) + 2)[0, 1:-1]  # there is nothing beyond the mask
    near = np.flatnonzero(weights)
    section = np.pad(np.tensordot(weights[near], mask[near], 1), 1)
    if not section.any():
        return
    # Just below a half, so that a plane midway between an empty slice and a full one does not come out by chance.
    pieces = contour_generator(z=section, fill_type=FillType.OuterOffset).filled(0.499, np.inf)
    for points, offsets in zip(*pieces, strict=True):
        outer, *holes = (ring[:-1] for ring in np.split(np.asarray(points), np.asarray(offsets)[1:-1]))
        for hole in holes:
            outer = _with_keyhole(outer, hole)
        yield (outer - 1) * grid.spacing[:2] + grid.origin[:2]


def _with_keyhole(outer: Array, hole: Array) -> Array:
    """One polygon that goes into the hole and back along a channel of no width (PS3.3 C.8.8.6.3).

    Readers disagree on whether a polygon inside another is a hole.
    """
    distances, nearest = KDTree(outer).query(hole)
    entry = distances.argmin()
    gate = nearest[entry]
    return np.concatenate([outer[: gate + 1], hole[entry:], hole[: entry + 1], outer[gate:]])
