"""Keeping a motion from folding."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.threads import in_parallel

from .density import derivative
from .model import Motion

# Both are chosen; no tuning is recorded.
LEAST_JACOBIAN = 0.2  # a fivefold change of volume, far beyond a breath's
ATTEMPTS = 30
NODES_AT_ONCE = 2**15  # so that their slopes stay in the cache


def _jacobian(slopes: Array) -> Array:
    """det(I + ∇u) from ∇u [along xyz, xyz, ...], which is used up. At 0 or below, the motion folds."""
    x, y, z = slopes
    x[0], y[1], z[2] = x[0] + 1, y[1] + 1, z[2] + 1
    return sum((x[k] * (y[k - 2] * z[k - 1] - y[k - 1] * z[k - 2]) for k in range(3)), np.zeros((), slopes.dtype))


def extreme_frames(motion: Motion) -> list[int]:
    """The frames in which some mode, or the sum or difference of two, is at its least or greatest."""
    sizes = np.array([np.linalg.norm(mode) for mode in motion.modes])
    scaled = motion.amplitudes * sizes
    mixed = np.hstack([scaled, scaled[:, :1] + scaled[:, 1:], scaled[:, :1] - scaled[:, 1:]])
    return sorted({*mixed.argmin(0).tolist(), *mixed.argmax(0).tolist()})


def least_jacobian(motion: Motion) -> Array:
    """The least det(I + ∇u) at each node over the extreme frames, [z, y, x]."""
    grid, amplitudes = motion.control_grid, motion.amplitudes[extreme_frames(motion)].astype(np.float32)
    if not len(motion.modes):
        return np.ones(grid.shape)
    step = max(NODES_AT_ONCE // (grid.size[0] * grid.size[1]), 1)

    def in_slab(first: int) -> Array:
        before = min(first, 1)  # the slices on either side give the slopes along z
        modes, inner = motion.modes[:, :, first - before : first + step + 1], slice(before, before + step)
        slopes = np.stack([derivative(modes, grid, k)[:, :, inner] for k in range(3)], 1)
        return np.min([_jacobian(np.tensordot(frame, slopes, 1)) for frame in amplitudes], 0)

    return np.concatenate(in_parallel(in_slab, range(0, grid.size[2], step)))


def unfolded(motion: Motion) -> Motion:
    """The motion, smoothed around the places where it squeezes matter to less than LEAST_JACOBIAN."""
    for attempt in range(ATTEMPTS):
        tight = least_jacobian(motion) < LEAST_JACOBIAN
        if not tight.any():
            break
        near = ndimage.maximum_filter(tight, 3 + 2 * (attempt // 4))
        # With one more node all round, the box gives the means that the whole grid would.
        [box], modes = ndimage.find_objects(ndimage.maximum_filter(near, 3).view(np.int8)), motion.modes.copy()
        part = modes[(..., *box)]
        np.copyto(part, ndimage.uniform_filter(part, (1, 1, 3, 3, 3)), where=near[box])
        motion = replace(motion, modes=modes)
    return motion
