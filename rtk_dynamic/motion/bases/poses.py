"""Kinematic bases whose unknowns are free in every view. Poses are [view, piece, unknown], all in mm."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np
from scipy.spatial.transform import Rotation

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid, covering
from rtk_dynamic.motion.model import Motion

from .splines import SplineBasis

FIELDS_AT_ONCE, BODIES_AT_ONCE = 8, 3  # a projector's work grows with the changes times the fields of one call
NUDGE = 1e-3  # mm, for central differences


class Kinematics(Protocol):
    """A piece's first unknowns are its shifts. `stiffness` [unknown, unknown] is the energy of one view's poses."""

    stiffness: Array

    def motion(self, poses: Array) -> Motion: ...

    def poses(self, motion: Motion) -> Array:
        """The inverse of `motion`; zeros for a motion without modes."""

    def tangents(self, poses: Array) -> Iterator[tuple[Array, Array]]:
        """∂u / ∂pose for a few unknowns after another, as the `fields` and `mix` of `Projector.linearise`."""

    def relative_to(self, poses: Array, view: int) -> Array:
        """The poses for which the reference volume is the volume of that view."""


class RigidBodies:
    """x + u = centre + R (x − centre) + shift for each body; a turn's unknown is its rotation vector × `radius`.

    `bodies` [body, z, y, x] mark each body's nodes of the control grid. With a `normal` (0 is x) they move only in the
    plane across that axis, with three unknowns; without, they have six. See `Kinematics`.
    """

    def __init__(
        self, control_grid: Grid, bodies: Array, centre: Array, radius: float, normal: int | None = None
    ) -> None:
        self.control_grid, self.centre, self.radius, self.count = control_grid, centre, radius, len(bodies)
        self._shifts = [axis for axis in range(3) if axis != normal]
        self._turns = [0, 1, 2] if normal is None else [normal]
        names = ["xyz"[axis] for axis in self._shifts]
        # R − I is a sum of a few orthogonal matrices, so that finite turns are exact.
        if normal is None:
            self._matrices = np.eye(9).reshape(9, 3, 3)
            names += [row + column for row in "xyz" for column in "xyz"]
        else:
            quarter = np.cross(np.eye(3), np.eye(3)[normal])
            self._matrices = np.array([quarter, -quarter @ quarter])
            names += ["sin", "cos-1"]
        arms = control_grid.points() - centre
        fields = [np.broadcast_to(np.eye(3)[axis], arms.shape) for axis in self._shifts]
        fields += [arms @ matrix.T for matrix in self._matrices]
        self._modes = np.array([np.moveaxis(field, -1, 0) * body for body in bodies for field in fields], np.float32)
        self._names = tuple(
            name if self.count == 1 else f"layer{k}_{name}" for k in range(self.count) for name in names
        )
        self._unknowns = len(self._shifts) + len(self._turns)
        self.stiffness = np.zeros((self.count * self._unknowns,) * 2)

    def motion(self, poses: Array) -> Motion:
        return Motion(self.control_grid, self._modes, self._amplitudes(poses), names=self._names)

    def poses(self, motion: Motion) -> Array:
        if not len(motion.modes):
            return np.zeros((len(motion), self.count, self._unknowns))
        shifts, entries = np.split(motion.amplitudes.reshape(len(motion), self.count, -1), [len(self._shifts)], 2)
        return self._joined(np.eye(3) + np.tensordot(entries, self._matrices, 1), shifts @ np.eye(3)[self._shifts])

    def tangents(self, poses: Array) -> Iterator[tuple[Array, Array]]:
        nudges = NUDGE * np.eye(poses[0].size).reshape(-1, *poses.shape[1:])
        changes = [self._amplitudes(poses + nudge) - self._amplitudes(poses - nudge) for nudge in nudges]
        mix, modes_a_body = np.stack(changes, 1) / (2 * NUDGE), len(self._modes) // self.count
        for first in range(0, self.count, BODIES_AT_ONCE):
            end = first + BODIES_AT_ONCE
            fields = slice(first * modes_a_body, end * modes_a_body)
            unknowns = slice(first * self._unknowns, end * self._unknowns)
            yield self._modes[fields], mix[:, unknowns, fields]

    def relative_to(self, poses: Array, view: int) -> Array:
        turns, shifts = self._parted(poses)
        back = turns[view].swapaxes(-1, -2)
        return self._joined(back @ turns, (back @ (shifts - shifts[view])[..., None])[..., 0])

    def movements(self, poses: Array) -> tuple[Array, Array]:
        """How each body has moved from the reference: its centre's shift in mm and its rotation vector in degrees,
        both [view, body, xyz]."""
        turns, shifts = self._parted(poses)
        turned = poses[..., len(self._shifts) :] @ np.eye(3)[self._turns]
        return -(shifts[..., None, :] @ turns)[..., 0, :], -np.degrees(turned / self.radius)

    def _amplitudes(self, poses: Array) -> Array:
        entries = np.tensordot(self._parted(poses)[0] - np.eye(3), self._matrices, ((2, 3), (1, 2)))
        entries /= np.square(self._matrices).sum((1, 2))
        return np.concatenate([poses[..., : len(self._shifts)], entries], 2).reshape(len(poses), -1)

    def _parted(self, poses: Array) -> tuple[Array, Array]:
        """R [view, body, 3, 3] and the shift [view, body, xyz]."""
        shifts, turns = np.split(poses, [len(self._shifts)], 2)
        vectors = turns @ np.eye(3)[self._turns] / self.radius
        matrices = Rotation.from_rotvec(vectors.reshape(-1, 3)).as_matrix()
        return matrices.reshape(*poses.shape[:2], 3, 3), shifts @ np.eye(3)[self._shifts]

    def _joined(self, turns: Array, shifts: Array) -> Array:
        vectors = Rotation.from_matrix(turns.reshape(-1, 3, 3)).as_rotvec().reshape(shifts.shape)
        return np.concatenate([shifts[..., self._shifts], self.radius * vectors[..., self._turns]], 2)


class SmoothSheets:
    """Quadratic B-splines with elements of about `element` mm in a box [2, xyz], which move along the axes `plane`.

    A piece is one spline, and its unknowns are its two coefficients. See `Kinematics`.
    """

    def __init__(self, box: Array, element: float, plane: Sequence[int]) -> None:
        extent = box[1] - box[0]
        self.control_grid = covering(box, extent / (6 * np.maximum(np.round(extent / element), 1)))
        basis = SplineBasis(self.control_grid, element, degree=2, bending=element)
        count = basis.shapes_at(box).shape[1]
        units = np.einsum("pq,ac->pacq", np.eye(count), np.eye(3)[list(plane)]).reshape(2 * count, 3, count)
        self._fields = basis.expand(units.astype(np.float32))
        self.stiffness = units.reshape(2 * count, -1) @ basis.roughness(units).reshape(2 * count, -1).T

    def motion(self, poses: Array) -> Motion:
        """One mode a view, since views are fewer than splines."""
        modes = np.tensordot(poses.reshape(len(poses), -1).astype(np.float32), self._fields, 1)
        return Motion(self.control_grid, modes, np.eye(len(poses)), names=tuple(f"view{k}" for k in range(len(poses))))

    def poses(self, motion: Motion) -> Array:
        if not len(motion.modes):
            return np.zeros((len(motion), len(self._fields) // 2, 2))
        fields = self._fields.reshape(len(self._fields), -1).astype(float)
        found = np.linalg.solve(fields @ fields.T, fields @ motion.modes.reshape(len(motion.modes), -1).T)
        return (motion.amplitudes @ found.T).reshape(len(motion), -1, 2)

    def tangents(self, poses: Array) -> Iterator[tuple[Array, Array]]:
        for fields in np.array_split(self._fields, -(-len(self._fields) // FIELDS_AT_ONCE)):
            yield fields, np.tile(np.eye(len(fields)), (len(poses), 1, 1))

    def relative_to(self, poses: Array, view: int) -> Array:
        """To first order, which is enough: that view's pose is only what one level has added to zero."""
        return poses - poses[view]
