"""Whether a stored target is of this result."""

import numpy as np

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.motion.model import in_state
from rtk_dynamic.pipeline.result import Result

from .target import Target

SAME_PATH = 1.0  # mm, beyond a voxel of the target. Chosen: its centre of mass is not quite the mean of its points


def check_belongs(target: Target, result: Result) -> None:
    """Contours of another scan would look right on this one, so the target must move as this result does."""
    if len(target.centres) == len(result.motion) and target.frame_of_reference == result.frame_of_reference:
        points = target.grid.points()[target.mask]
        some = np.random.default_rng(0).permutation(points)[:500]
        frames = {*target.centres.argmin(0), *target.centres.argmax(0)}
        shifts = {frame: np.mean(in_state(result.motion, some, int(frame))[0] - some, axis=0) for frame in frames}
        misses = [np.linalg.norm(points.mean(0) + shift - target.centres[frame]) for frame, shift in shifts.items()]
        if max(misses) <= SAME_PATH + max(target.grid.spacing):
            return
    raise InputError("the target was found in another result: its frames, axes or path are not this one's")
