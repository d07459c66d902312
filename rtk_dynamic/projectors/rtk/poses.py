"""Any view as one fixed RTK projection of a volume that is turned and shifted.

RTK's nine parameters cannot hold a mirrored or sheared panel, and they are ill-defined where the rotation axis is not
y. An image's origin and direction have neither limit, so they carry all that changes from view to view.
"""

from dataclasses import dataclass

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry, select
from rtk_dynamic.core.grid import Grid


@dataclass(frozen=True, eq=False)
class Pose:
    """In the view's own axes, x' = turn · x + shift, the source lies at z' = +distance and the panel at −distance.

    The pixel [row, column] lies at (x', y') = first_pixel + steps · (column, row). Parallel rays run along z'.
    """

    turn: Array
    shift: Array
    first_pixel: Array
    steps: Array


def clear_distance(geometry: Geometry, grid: Grid) -> float:
    """A distance at which the panel, and the start of parallel rays, are clear of the volume in every view."""
    radius = np.linalg.norm(np.multiply(np.add(grid.size, 2), grid.spacing)) / 2
    to_source = 0 if geometry.parallel else np.linalg.norm(geometry.source - grid.bounds.mean(0), axis=1).max()
    return float(radius + to_source)


def pose_of(geometry: Geometry, view: int, centre: Array, distance: float) -> Pose:
    """The same rays, caught by a panel that has slid along them. `centre` [xyz] is the volume's."""
    one = select(geometry, slice(view, view + 1))
    source, first, column, row = one.source[0], one.first_pixel[0], one.column_step[0], one.row_step[0]
    normal = np.cross(column, row)
    z = _unit(source if geometry.parallel else normal * np.sign(normal @ (source - first)))
    x = _unit(column - z * (column @ z))
    turn = np.array([x, np.cross(z, x), z])
    if geometry.parallel:
        shift, scale = -turn @ centre, 1.0
    else:
        shift, scale = distance * np.eye(3)[2] - turn @ source, 2 * distance / (z @ (source - first))
    return Pose(turn, shift, scale * (turn @ first + shift)[:2], scale * turn[:2] @ np.stack([column, row], 1))


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)
