"""Reconstruction with a motion that is given (Desbat et al. 2007)."""

from functools import partial

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.motion.model import Motion, checked_motion
from rtk_dynamic.pipeline.methods import with_method
from rtk_dynamic.pipeline.moving_extent import survey_with_motion
from rtk_dynamic.pipeline.schedule import Request, Schedule
from rtk_dynamic.pipeline.solvers import SartSolver


def schedule(
    request: Request, *, motion: Motion | None = None, method: str = "sart", iterations: int | None = None
) -> Schedule:
    if motion is None:
        raise InputError("the preset known-motion needs a motion; see --motion")
    motion = checked_motion(motion, len(request.scan))
    found = survey_with_motion(request, motion)
    start, halved = partial(SartSolver, relaxations=(1, 1, 1, 0.5)), 2 * min(found.grid.spacing)
    final = with_method(found.final_level(start), method, iterations, fast=request.fast)
    # Broad features settle slowly, above all where the body is wider than the field of view, and cheaply here.
    spacings = [] if method == "fdk" else [max(found.coarsest, halved)]
    if method in ("sirt", "lsqr") and found.coarsest > 1.5 * halved:  # these are slow on finer ones too
        spacings.append(halved)
    levels = [
        *(found.coarse_level(each, start, voxel_offset=(0, 0, 0), blur=0.0, passes=(8, 0)) for each in spacings),
        final,
    ]
    return Schedule(found.scan, found.grid, levels, motion, found.warnings, levels)
