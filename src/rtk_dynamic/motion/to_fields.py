"""A `Motion` as plain displacement fields, in either of the directions that `from_fields` describes."""

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..grid import Grid, aligned
from ..threads import in_parallel
from .from_fields import DIRECTIONS
from .model import Motion, interpolate, invert, nodal_field

POINTS_AT_ONCE = 2**18


def displacements(motion: Motion, frame: int, points: Array, direction: str) -> Array:
    """The vectors [..., xyz] in mm that lead from points [..., xyz] to the reference state, or from it."""
    if direction not in DIRECTIONS:
        raise InputError(f"the direction of a motion is {' or '.join(DIRECTIONS)}, not {direction!r}")
    field, flat = nodal_field(motion, frame), points.reshape(-1, 3)

    def of_part(part: Array) -> Array:
        if direction == "to-reference":
            return interpolate(field, motion.lattice, part)
        return invert(field, motion.lattice, part, 1e-3) - part

    parts = in_parallel(of_part, np.array_split(flat, len(flat) // POINTS_AT_ONCE + 1))
    return np.concatenate(parts, dtype=np.float32).reshape(points.shape)


def field_grid(motion: Motion, volume: Grid) -> Grid:
    """Nodes two to four voxels apart, or closer if the motion's are, that reach beyond a volume.

    They include the motion's own nodes, so a trilinear field on them is exactly u.
    """
    lattice, wanted = motion.lattice, 2 * np.array(volume.spacing)
    steps = np.where(np.array(lattice.size) > 1, lattice.spacing, wanted)
    spacing = steps / np.maximum(np.floor(steps / wanted + 1e-6), 1)
    return aligned(Grid(1, spacing, lattice.origin), volume.bounds + np.outer([-1, 1], spacing + volume.spacing))
