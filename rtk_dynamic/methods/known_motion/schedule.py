"""The levels for a motion that is given."""

from functools import partial
from typing import Any

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.motion.model import checked_motion
from rtk_dynamic.pipeline.moving_extent import preprocess_with_motion
from rtk_dynamic.pipeline.schedule import Request, Schedule
from rtk_dynamic.pipeline.solvers import POSITIVE_SOLVERS, SartSolver, with_solver

from .options import KnownMotionOptions


def schedule(request: Request, options: KnownMotionOptions) -> Schedule:
    """Coarse SART as a start, then the chosen solver on the output's voxels."""
    if options.motion is None:
        raise InputError("the preset known-motion needs a motion; see --motion")
    motion = checked_motion(options.motion, len(request.scan))
    tuning = _tuning(options)
    prepared = preprocess_with_motion(request, motion)
    assert options.method is not None
    # Broad features converge slowly, above all where the body is wider than the field of view, and cheaply here.
    halved = 2 * min(prepared.grid.spacing)
    spacings = [] if options.method == "fdk" else [max(prepared.coarsest, halved)]
    if options.method in ("sirt", "lsqr") and prepared.coarsest > 1.5 * halved:  # these are slow on finer ones too
        spacings.append(halved)
    sart = partial(SartSolver, relaxations=(1, 1, 1, 0.5), positive=tuning.get("positive", True))
    levels = [prepared.coarse_level(each, sart, voxel_offset=(0, 0, 0), blur=0.0, passes=(8, 0)) for each in spacings]
    final = prepared.final_level(None)
    levels.append(with_solver(final, options.method, options.iterations, fast=request.fast, **tuning))
    return Schedule(prepared.scan, prepared.grid, levels, motion, prepared.warnings, static=levels)


def _tuning(options: KnownMotionOptions) -> dict[str, Any]:
    """The final solver's own keywords. One that it could not honour is refused."""
    for name in ("relaxation", "subset_size"):
        if getattr(options, name) is not None and options.method != "sart":
            raise InputError(f"{name} belongs to the method sart, not to {options.method}")
    if options.relaxation is not None and options.relaxation >= 2:
        raise InputError(f"relaxation must be below 2, or SART diverges; it is {options.relaxation:g}")
    if options.method not in POSITIVE_SOLVERS:
        if options.positivity:
            raise InputError(f"the method {options.method} is linear and cannot enforce positivity; use sart or sirt")
        return {}
    keywords = {"relaxation": options.relaxation, "subset_size": options.subset_size, "positive": options.positivity}
    return {name: value for name, value in keywords.items() if value is not None}
