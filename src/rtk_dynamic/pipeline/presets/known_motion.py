"""Reconstruction with a motion that is given (Desbat et al. 2007)."""

from functools import partial

from ...errors import InputError
from ...motion.model import Motion
from ..methods import with_method
from ..moving_extent import survey_with_motion
from ..schedule import Request, Schedule
from ..solvers import SartSolver


def schedule(
    request: Request, *, motion: Motion | None = None, method: str = "sart", iterations: int | None = None
) -> Schedule:
    motion = checked_motion(motion, len(request.scan))
    found = survey_with_motion(request, motion)
    start, halved = partial(SartSolver, relaxations=(1, 1, 1, 0.5)), 2 * min(found.grid.spacing)
    final = with_method(found.final_level(start), method, iterations, fast=request.fast)
    # Broad features settle slowly, above all where the body is wider than the field of view, and cheaply here.
    spacings = [] if method == "fdk" else [max(found.coarsest, halved)]
    if method in ("sirt", "lsqr") and found.coarsest > 1.5 * halved:  # these are slow on finer ones too
        spacings.append(halved)
    levels = [
        *(found.coarse_level(each, start, stagger=(0, 0, 0), blur=0.0, passes=(8, 0)) for each in spacings),
        final,
    ]
    return Schedule(found.scan, found.grid, levels, motion, found.warnings, levels)


def checked_motion(motion: object, frames: int) -> Motion:
    if motion is None:
        raise InputError("the preset known-motion needs a motion; see --motion")
    if not isinstance(motion, Motion):
        raise InputError(f"motion must be a Motion, as read_motion gives it, not a {type(motion).__name__}")
    if len(motion) != frames:
        raise InputError(f"the motion has {len(motion)} frames, but the scan {frames}")
    return motion
