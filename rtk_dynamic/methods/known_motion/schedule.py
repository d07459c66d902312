"""The levels for a motion that is given."""

from functools import partial

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.motion.model import checked_motion
from rtk_dynamic.pipeline.moving_extent import preprocess_with_motion
from rtk_dynamic.pipeline.schedule import Request, Schedule
from rtk_dynamic.pipeline.solvers import SartSolver, with_solver

from .options import KnownMotionOptions


def schedule(request: Request, options: KnownMotionOptions) -> Schedule:
    """Coarse SART as a start, then the chosen solver on the output's voxels."""
    if options.motion is None:
        raise InputError("the preset known-motion needs a motion; see --motion")
    motion = checked_motion(options.motion, len(request.scan))
    prepared = preprocess_with_motion(request, motion)
    assert options.method is not None
    # Broad features converge slowly, above all where the body is wider than the field of view, and cheaply here.
    halved = 2 * min(prepared.grid.spacing)
    spacings = [] if options.method == "fdk" else [max(prepared.coarsest, halved)]
    if options.method in ("sirt", "lsqr") and prepared.coarsest > 1.5 * halved:  # these are slow on finer ones too
        spacings.append(halved)
    sart = partial(SartSolver, relaxations=(1, 1, 1, 0.5))
    levels = [prepared.coarse_level(each, sart, voxel_offset=(0, 0, 0), blur=0.0, passes=(8, 0)) for each in spacings]
    levels.append(with_solver(prepared.final_level(None), options.method, options.iterations, fast=request.fast))
    return Schedule(prepared.scan, prepared.grid, levels, motion, prepared.warnings, static=levels)
