"""A `Motion` as plain displacement vector fields (DVFs), in either of the directions that `from_fields` describes."""

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid, aligned
from rtk_dynamic.core.threads import in_parallel

from .direction import DIRECTIONS
from .model import Motion, interpolate, invert, nodal_field

POINTS_AT_ONCE = 2**18
WORTH_COMPILING = 2**16  # points; fewer are inverted in less time than Numba takes to load


def displacements(motion: Motion, frame: int, points: Array, direction: str) -> Array:
    """The vectors [..., xyz] in mm that lead from points [..., xyz] to the reference state, or from it."""
    if direction not in DIRECTIONS:
        raise InputError(f"the direction of a motion is {' or '.join(DIRECTIONS)}, not {direction!r}")
    field, flat = nodal_field(motion, frame), points.reshape(-1, 3)

    def of_part(part: Array) -> Array:
        if direction == "to-reference":
            return interpolate(field, motion.control_grid, part)
        if len(flat) < WORTH_COMPILING:
            return invert(field, motion.control_grid, part, 1e-3) - part
        from .compiled_inverse import compiled_invert

        return compiled_invert(field, motion.control_grid, part, 1e-3) - part

    parts = in_parallel(of_part, np.array_split(flat, len(flat) // POINTS_AT_ONCE + 1))
    return np.concatenate(parts, dtype=np.float32).reshape(points.shape)


def field_grid(motion: Motion, volume: Grid) -> Grid:
    """Nodes two to four voxels apart, or closer if the motion's are, that reach beyond a volume.

    They include the motion's own nodes, so a trilinear field on them is exactly u.
    """
    control_grid, wanted = motion.control_grid, 2 * np.array(volume.spacing)
    steps = np.where(np.array(control_grid.size) > 1, control_grid.spacing, wanted)
    spacing = steps / np.maximum(np.floor(steps / wanted + 1e-6), 1)
    return aligned(Grid(1, spacing, control_grid.origin), volume.bounds + np.outer([-1, 1], spacing + volume.spacing))
