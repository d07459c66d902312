"""Rigid maps of space as 4 × 4 matrices."""

from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array


def rigid(turn: ArrayLike | None = None, shift: ArrayLike = 0) -> Array:
    """The matrix of x → turn · x + shift."""
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = np.eye(3) if turn is None else turn, shift
    return matrix


def mapped(matrix: Array, points: ArrayLike) -> Array:
    """Where a matrix takes points [..., xyz]."""
    return np.asarray(points) @ matrix[:3, :3].T + matrix[:3, 3]


def mapped_box(matrix: Array, box: Array) -> Array:
    """The box [2, xyz] around the image of another."""
    return box_around(mapped(matrix, list(product(*box.T))))


def box_around(*points: Array) -> Array:
    """The box [2, xyz] around arrays [point, xyz], such as other boxes."""
    together = np.concatenate(points)
    return np.array([together.min(0), together.max(0)])


def widened(box: Array, margin: ArrayLike) -> Array:
    return box + np.array([[-1], [1]]) * margin


def rotation_degrees(matrix: Array) -> Array:
    """A matrix's turn as a vector [xyz] along its axis, by the right hand: for small turns, the angle about each."""
    from scipy.spatial.transform import Rotation  # slow to load

    return Rotation.from_matrix(matrix[:3, :3]).as_rotvec(degrees=True)
