"""Masks and label maps, carried from one state of a motion to another."""

import warnings
from itertools import product

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid, aligned
from rtk_dynamic.core.threads import in_parallel

from .model import Motion, State, in_reference, in_state, nodal_field, warn_of_misses

POINTS_AT_ONCE = 2**17


def checked_labels(labels: object, grid: Grid) -> Array:
    """A mask or label map [z, y, x] on a grid. It holds whole numbers, and 0 is the background."""
    values = np.asarray(labels)
    if values.shape != grid.shape:
        raise InputError(f"the labels have the shape {values.shape}, but their grid {grid.shape}")
    if values.dtype.kind not in "biuf" or (values.dtype.kind == "f" and (values != np.rint(values)).any()):
        raise InputError("a mask or label map must hold whole numbers")
    return values


def warn_if_beyond(labels: Array, grid: Grid, volume: Grid) -> None:
    """The motion of labels beyond the volume is only that of its edge, continued."""
    index = volume.index(occupied_box(labels, grid))
    if labels.any() and ((index[0] < -0.5).any() or (index[1] > np.subtract(volume.size, 0.5)).any()):
        warnings.warn("the labels reach beyond the volume, where no motion was measured", stacklevel=3)


def carried_labels(labels: Array, grid: Grid, motion: Motion, start: State, end: State, onto: Grid) -> Array:
    """Labels [z, y, x] that lie on `grid` in the state `start`, as they lie on `onto` in the state `end`."""
    box = reached_box(labels, grid, motion, start, end)
    carried = np.zeros(onto.shape, labels.dtype)
    within = [np.flatnonzero((box[0, a] <= onto.coordinates(a)) & (onto.coordinates(a) <= box[1, a])) for a in range(3)]
    if not labels.any() or not all(map(len, within)):
        return carried
    region = np.ix_(*within[::-1])
    corner = [onto.coordinates(axis)[indices[0]] for axis, indices in enumerate(within)]
    part = Grid([len(indices) for indices in within], onto.spacing, corner)
    padded, points = np.pad(labels, 1), part.points().reshape(-1, 3)

    def look_up(some: Array) -> tuple[Array, Array]:
        origins, misses = in_state(motion, in_reference(motion, some, end), start)
        found = _majority(padded, grid.index(origins) + 1)
        return found, misses[found != 0]

    answers = in_parallel(look_up, np.array_split(points, len(points) // POINTS_AT_ONCE + 1))
    values, misses = (np.concatenate(parts) for parts in zip(*answers, strict=True))
    warn_of_misses(misses, "voxels of the labels")
    carried[region] = values.reshape(part.shape)
    return carried


def occupied_box(values: Array, grid: Grid) -> Array:
    """The first and last voxel centre [2, xyz] of all that is not 0, or the whole grid's if nothing is."""
    used = [np.flatnonzero(values.any(axis=others)) for others in ((0, 1), (0, 2), (1, 2))]
    if not len(used[0]):
        return grid.bounds
    return grid.bounds[0] + np.array([indices[[0, -1]] for indices in used]).T * grid.spacing


def reached_box(labels: Array, grid: Grid, motion: Motion, start: State, end: State) -> Array:
    """A box [2, xyz] that the labels cannot leave on their way from `start` to `end`."""
    reach = np.array(grid.spacing)
    for state in (start, end):
        if state != "reference":
            reach += np.abs(nodal_field(motion, state)).max(axis=(1, 2, 3))
    return occupied_box(labels, grid) + np.outer([-1, 1], reach)


def carried_whole(labels: Array, grid: Grid, motion: Motion, start: State, end: State) -> tuple[Array, Grid]:
    """`carried_labels` on the labels' own grid, which is continued only where they would leave it."""
    reached = reached_box(labels, grid, motion, start, end)
    wide = _continued(grid, reached)
    carried = carried_labels(labels, grid, motion, start, end, wide)
    needed = _continued(grid, occupied_box(carried, wide)) if carried.any() else grid
    first = np.rint(wide.index(needed.origin)).astype(int)
    x, y, z = (slice(low, low + count) for low, count in zip(first, needed.size, strict=True))
    return carried[z, y, x], needed


def _continued(grid: Grid, box: Array) -> Grid:
    return aligned(grid, np.array([np.minimum(grid.bounds[0], box[0]), np.maximum(grid.bounds[1], box[1])]))


def _majority(labels: Array, index: Array) -> Array:
    """At fractional indices [point, xyz], the label with the most trilinear weight among the eight voxels around.

    So borders are smoother than with the nearest voxel, and no label arises between two others.
    """
    top = np.array(labels.shape[::-1]) - 1
    index = index.clip(0, top)
    low = np.minimum(index.astype(int), top - 1)
    corners = [low + corner for corner in product((0, 1), repeat=3)]
    candidates = np.array([labels[tuple(corner.T[::-1])] for corner in corners])
    weights = np.array([np.prod(1 - np.abs(index - corner), axis=1) for corner in corners])
    votes = [np.sum(weights, axis=0, where=candidates == candidate) for candidate in candidates]
    return candidates[np.argmax(votes, axis=0), np.arange(len(index))]
