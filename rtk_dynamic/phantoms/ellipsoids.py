"""Objects made of ellipsoids, whose line integrals have a closed form."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numba import njit

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry, projection_matrices
from rtk_dynamic.core.grid import Grid

TALL = 1e4  # mm: the half axis of an ellipsoid that stands in for a cylinder


@dataclass(frozen=True, eq=False)
class Solid:
    """A sum of uniform pieces, each the intersection of a few ellipsoids.

    Ellipsoid e is {centres[e] + axes[e] · q, |q| ≤ 1}, in mm. Piece p adds `values[p]` per mm where all the ellipsoids
    `pieces[p]` overlap; a row may name one several times.
    """

    centres: Array
    axes: Array
    pieces: Array
    values: Array


def moved(solid: Solid, matrix: Array) -> Solid:
    """The solid after x ↦ A x + b, given as [A | b] of 3 × 4 or 4 × 4."""
    linear, shift = matrix[:3, :3], matrix[:3, 3]
    return replace(solid, centres=solid.centres @ linear.T + shift, axes=linear @ solid.axes)


def boxes(solid: Solid) -> Array:
    """A box around each piece, [piece, 2, xyz] in mm."""
    reach = np.linalg.norm(solid.axes, axis=2)
    low = (solid.centres - reach)[solid.pieces].max(1)
    high = (solid.centres + reach)[solid.pieces].min(1)
    return np.stack([low, high], 1)


def inside(solid: Solid, ellipsoid: int, points: Array) -> Array:
    """Whether points [..., xyz] lie in one ellipsoid."""
    unit = (points - solid.centres[ellipsoid]) @ np.linalg.inv(solid.axes[ellipsoid]).T
    return np.einsum("...i,...i", unit, unit) <= 1


def in_piece(solid: Solid, piece: int, points: Array) -> Array:
    return np.all([inside(solid, ellipsoid, points) for ellipsoid in set(solid.pieces[piece])], 0)


def attenuation(solid: Solid, points: Array) -> Array:
    """The attenuation per mm at points [..., xyz]."""
    total = np.zeros(points.shape[:-1])
    for piece, value in enumerate(solid.values):
        total += np.where(in_piece(solid, piece, points), value, 0)
    return total


def offsets(samples: int, dimensions: int) -> Array:
    """Evenly spread points [samples ** dimensions, dimensions] in a cell of size 1 around zero."""
    return np.array(list(product((np.arange(samples) + 0.5) / samples - 0.5, repeat=dimensions)))


def voxelise(solid: Solid, grid: Grid, samples: int) -> Array:
    """The mean of samples³ points in each voxel, [z, y, x]."""
    volume = np.zeros(grid.shape, np.float32)
    for piece, (low, high) in enumerate(grid.index(boxes(solid))):
        first = np.maximum(np.round(low), 0).astype(int)
        end = np.minimum(np.round(high) + 1, grid.size).astype(int)
        if (end > first).all():
            points = Grid(end - first, grid.spacing, grid.origin + first * grid.spacing).points()
            hits = sum(in_piece(solid, piece, points + offset * grid.spacing) for offset in offsets(samples, 3))
            volume[first[2] : end[2], first[1] : end[1], first[0] : end[0]] += solid.values[piece] * hits / samples**3
    return volume


def footprints(solid: Solid, view: Geometry) -> tuple[Array, Array]:
    """The first pixel that each piece's box may cover in one view, and the one past the last: [piece, (row,
    column)]."""
    corners = boxes(solid)[:, list(product((0, 1), repeat=3)), [0, 1, 2]]
    matrix = projection_matrices(view)[0]
    homogeneous = corners @ matrix[:, :3].T + matrix[:, 3]
    depths = homogeneous[..., 2:]
    ahead = (depths > 0).all(1)  # a box that reaches behind the source may cover any pixel
    pixels = homogeneous[..., [1, 0]] / np.where(ahead[..., None], depths, 1)
    first = np.where(ahead, np.round(pixels.min(1)), 0).clip(0, view.shape)
    end = np.where(ahead, np.round(pixels.max(1)) + 1, view.shape).clip(0, view.shape)
    return np.ascontiguousarray(first, np.int64), np.ascontiguousarray(end, np.int64)


def line_integrals(solid: Solid, view: Geometry, samples: int) -> Array:
    """The mean of samples² rays in each pixel of a geometry with one view, [row, column]."""
    first, end = footprints(solid, view)
    image, inverses = np.zeros(view.shape), np.linalg.inv(solid.axes)
    pixels = np.moveaxis(np.indices(view.shape), 0, -1)
    steps = np.array([view.row_step[0], view.column_step[0]])
    for offset in offsets(samples, 2):
        targets = view.first_pixel[0] + (pixels + offset) @ steps
        directions = np.broadcast_to(-view.source[0], targets.shape) if view.parallel else targets - view.source[0]
        directions = directions / np.linalg.norm(directions, axis=2, keepdims=True)
        _add_chords(image, targets, directions, solid.centres, inverses, solid.pieces, solid.values, first, end)
    return (image / samples**2).astype(np.float32)


@njit(cache=True, nogil=True)
def _add_chords(
    image: Array,
    targets: Array,
    directions: Array,
    centres: Array,
    inverses: Array,
    pieces: Array,
    values: Array,
    first: Array,
    end: Array,
) -> None:
    """An ellipsoid holds the part of a line where a t² + 2 b t + c ≤ 0; a piece holds what its ellipsoids share."""
    for piece in range(len(pieces)):
        for row in range(first[piece, 0], end[piece, 0]):
            for column in range(first[piece, 1], end[piece, 1]):
                enter, leave = -np.inf, np.inf
                for e in pieces[piece]:
                    a, b, c = 0.0, 0.0, -1.0
                    for i in range(3):
                        start = step = 0.0
                        for j in range(3):
                            start += inverses[e, i, j] * (targets[row, column, j] - centres[e, j])
                            step += inverses[e, i, j] * directions[row, column, j]
                        a, b, c = a + step * step, b + start * step, c + start * start
                    root = np.sqrt(max(b * b - a * c, 0.0))
                    enter, leave = max(enter, (-b - root) / a), min(leave, (-b + root) / a)
                    if leave <= enter:
                        break
                image[row, column] += values[piece] * max(leave - enter, 0.0)
