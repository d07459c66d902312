"""Whether a stored target is of this result, and of this plan."""

import hashlib

import numpy as np

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.motion.model import in_state
from rtk_dynamic.pipeline.result import Result

from .plan import Plan
from .target import Target

SAME_PATH = 1.0  # mm, beyond a voxel of the target. Chosen: its centre of mass is not quite the mean of its points


def check_belongs(target: Target, result: Result) -> None:
    """Contours of another scan would look right on this one, so the target must move as this result does."""
    if target.sources.get("result") not in (None, result_code(result)):  # two scans without motion move alike
        raise InputError("the target was found in another result: its volume is not this one's")
    if len(target.centres) == len(result.motion) and target.frame_of_reference == result.frame_of_reference:
        points = target.grid.points()[target.mask]
        some = np.random.default_rng(0).permutation(points)[:500]
        frames = {*target.centres.argmin(0), *target.centres.argmax(0)}
        shifts = {frame: np.mean(in_state(result.motion, some, int(frame))[0] - some, axis=0) for frame in frames}
        misses = [np.linalg.norm(points.mean(0) + shift - target.centres[frame]) for frame, shift in shifts.items()]
        if max(misses) <= SAME_PATH + max(target.grid.spacing):
            return
    raise InputError("the target was found in another result: its frames, axes or path are not this one's")


def check_matched_to(target: Target, plan: Plan) -> None:
    if target.bone_match is None:
        raise InputError("the target holds no match to a plan; run `rtk-dynamic target` with --plan")
    if target.sources.get("plan") != plan_code(plan):
        raise InputError("the target was matched to another planning CT than this plan's")


def result_code(result: Result) -> str:
    return _code(result.volume.tobytes())


def plan_code(plan: Plan) -> str:
    """A match holds for a whole frame of reference. Its UID would lead to the patient, so only a hash is kept."""
    return _code(plan.identity.frame_of_reference_uid.encode())


def _code(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
