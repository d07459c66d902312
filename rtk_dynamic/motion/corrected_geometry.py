"""A rigid motion of the object as the opposite motion of the source and the panel."""

import numpy as np

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry, transformed

from .model import Motion, nodal_field

TOLERANCE = 1e-5  # of the control grid's extent: well above the rounding of float32, far below a voxel


def corrected_geometry(geometry: Geometry, motion: Motion) -> Geometry:
    """The geometry in which the projections of a rigidly moving object are those of its still reference volume."""
    if len(motion) != len(geometry):
        raise InputError(f"the motion has {len(motion)} frames, but the geometry {len(geometry)} views")
    nodes = motion.control_grid.points().reshape(-1, 3)
    middle, turns, shifts = nodes.mean(0), [], []
    for frame in range(len(motion)):
        moved = nodes + nodal_field(motion, frame).reshape(3, -1).T
        # Kabsch's fit; a little of the identity settles the turn about axes with a single node.
        left, _, right = np.linalg.svd((moved - moved.mean(0)).T @ (nodes - middle) + 1e-9 * np.eye(3))
        turn = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
        shift = moved.mean(0) - turn @ middle
        miss = np.abs(nodes @ turn.T + shift - moved).max()
        if miss > TOLERANCE * max(np.ptp(nodes), 1):
            raise InputError(f"the motion of frame {frame} is not rigid, so no geometry can stand for it")
        turns.append(turn)
        shifts.append(shift)
    return transformed(geometry, turns, np.array(shifts))
