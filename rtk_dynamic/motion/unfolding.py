"""Keeping a motion from folding."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.threads import in_parallel

from .density import derivative
from .model import Motion, nodal_field

# Both are chosen; no tuning is recorded.
LEAST_JACOBIAN = 0.2  # a fivefold change of volume, far beyond a breath's
ATTEMPTS = 30


def jacobian(field: Array, control_grid: Grid) -> Array:
    """det(I + ∇u) of a field [xyz, z, y, x], as [z, y, x]. At 0 or below, the motion folds."""
    x, y, z = (derivative(field, control_grid, k) for k in range(3))
    x[0], y[1], z[2] = x[0] + 1, y[1] + 1, z[2] + 1
    return sum((x[k] * (y[k - 2] * z[k - 1] - y[k - 1] * z[k - 2]) for k in range(3)), np.zeros((), field.dtype))


def extreme_frames(motion: Motion) -> list[int]:
    """The frames in which some mode, or the sum or difference of two, is at its least or greatest."""
    sizes = np.sqrt(np.square(motion.modes).mean((1, 2, 3, 4)))
    scaled = motion.amplitudes * sizes
    mixed = np.hstack([scaled, scaled[:, :1] + scaled[:, 1:], scaled[:, :1] - scaled[:, 1:]])
    return sorted({*mixed.argmin(0).tolist(), *mixed.argmax(0).tolist()})


def least_jacobian(motion: Motion) -> Array:
    """The least det(I + ∇u) at each node over the extreme frames, [z, y, x]."""
    each = in_parallel(lambda frame: jacobian(nodal_field(motion, frame), motion.control_grid), extreme_frames(motion))
    return np.min(each, 0) if each else np.ones(motion.control_grid.shape)


def unfolded(motion: Motion) -> Motion:
    """The motion, smoothed around the places where it squeezes matter to less than LEAST_JACOBIAN."""
    for attempt in range(ATTEMPTS):
        tight = least_jacobian(motion) < LEAST_JACOBIAN
        if not tight.any():
            break
        near = ndimage.maximum_filter(tight, 3 + 2 * (attempt // 4))
        smoothed = ndimage.uniform_filter(motion.modes, (1, 1, 3, 3, 3))
        motion = replace(motion, modes=np.where(near, smoothed, motion.modes))
    return motion
