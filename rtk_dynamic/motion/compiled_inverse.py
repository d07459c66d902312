"""`invert` for whole grids of points, where the time to load Numba is repaid."""

from math import sqrt

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.compiled import inlined, kernel
from rtk_dynamic.core.grid import Grid

from .inverse import polished
from .model import displacement_by

Vector = tuple[float, float, float]


def compiled_invert(field: Array, control_grid: Grid, targets: Array, tolerance: float) -> Array:
    """The points x [point, xyz] with x + field(x) = targets, by the steps of `invert`."""
    spacing = np.array(control_grid.spacing)
    in_nodes = np.ascontiguousarray(np.moveaxis(field, 0, -1) / spacing)
    index, misses = _fixed_points(in_nodes, spacing, np.ascontiguousarray(control_grid.index(targets)), tolerance)
    points = control_grid.origin + index * spacing
    return polished(displacement_by(field, control_grid), targets, points, misses, spacing.min(), tolerance)[0]


@inlined
def _between(index: float, count: int) -> tuple[tuple[int, int], tuple[float, float]]:
    """The nodes on either side, and their weights. Beyond the ends, edge values continue."""
    index = min(index, count - 1.0) if index > 0 else 0.0
    low = int(index)
    return (low, min(low + 1, count - 1)), (1 - (index - low), index - low)


@inlined
def _miss(field: Array, point: Vector, target: Vector) -> Vector:
    """point + field(point) − target."""
    columns, along_x = _between(point[0], field.shape[2])
    rows, along_y = _between(point[1], field.shape[1])
    slices, along_z = _between(point[2], field.shape[0])
    x, y, z = point[0] - target[0], point[1] - target[1], point[2] - target[2]
    for k in range(2):
        for j in range(2):
            for i in range(2):
                weight = along_z[k] * along_y[j] * along_x[i]
                x += weight * field[slices[k], rows[j], columns[i], 0]
                y += weight * field[slices[k], rows[j], columns[i], 1]
                z += weight * field[slices[k], rows[j], columns[i], 2]
    return x, y, z


@inlined
def _length(vector: Vector, spacing: Array) -> float:
    return sqrt((vector[0] * spacing[0]) ** 2 + (vector[1] * spacing[1]) ** 2 + (vector[2] * spacing[2]) ** 2)


@kernel
def _fixed_points(field: Array, spacing: Array, targets: Array, tolerance: float) -> tuple[Array, Array]:
    """The points and their misses in mm. They, the targets and the field [z, y, x, xyz] are in units of nodes."""
    points, distances = np.empty_like(targets), np.empty(len(targets))
    for n in range(len(targets)):
        point = target = (targets[n, 0], targets[n, 1], targets[n, 2])
        miss = _miss(field, point, target)
        distance, step = _length(miss, spacing), 1.0
        for _ in range(200):
            if distance <= tolerance or step <= 1e-3:
                break
            trial = (point[0] - step * miss[0], point[1] - step * miss[1], point[2] - step * miss[2])
            trial_miss = _miss(field, trial, target)
            trial_distance = _length(trial_miss, spacing)
            if trial_distance > (1 - step / 8) * distance:
                step /= 2
            if trial_distance < distance:
                point, miss, distance = trial, trial_miss, trial_distance
        points[n, 0], points[n, 1], points[n, 2] = point
        distances[n] = distance
    return points, distances
