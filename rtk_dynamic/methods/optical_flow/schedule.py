"""Several successive scans of an object that keeps deforming (Ruymbeek and Vanroose)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Real

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.orbit import orbit_of, pixel_size
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.motion.model import still
from rtk_dynamic.pipeline.methods import with_method
from rtk_dynamic.pipeline.moving_extent import survey_of_scans
from rtk_dynamic.pipeline.preprocessing import FEWEST_VIEWS
from rtk_dynamic.pipeline.schedule import Level, Request, Schedule
from rtk_dynamic.pipeline.solvers import SartSolver

from .refinement import refinement
from .some_views import SomeViews
from .steady_flow import FlowEstimator, NoVolume, Series
from .successive_scans import successive_scans

FEWEST_SCANS = 3
MOST_VOXELS = 2**20  # in which motion is sought
COARSEST, FEWEST_VOXELS = 32, 4  # along the longest side of the first level: by default, and at least
LSQR_ITERATIONS = 6  # from FDK's volume


def schedule(
    request: Request,
    *,
    depth: int | None = None,
    flow_weight: float | None = None,
    refine: int | None = None,
    at_frame: int | None = None,
    window: int | None = None,
    method: str = "lsqr",
    iterations: int | None = None,
) -> Schedule:
    scans, frames = _scans(request.scan), len(request.scan)
    found = survey_of_scans(request, scans)
    final = found.final_level(NoVolume)
    sides = [count for count in final.grid.size if count > 1]
    if len(sides) < 2:
        raise InputError("the voxels are too large to find a flow; choose a smaller spacing")
    voxel = max(min(found.grid.spacing), pixel_size(request.scan.geometry)[found.orbit.across - 1])
    width = np.ptp(found.box, axis=0).max()
    extents = np.ptp(found.box, axis=0)[np.array(final.grid.size) > 1]
    finest = max(voxel, (extents.prod() / MOST_VOXELS) ** (1 / len(extents)))
    _check_count(depth, "depth", 0, max(int(np.log2(width / finest / FEWEST_VOXELS)), 0))
    _check_count(refine, "refine", 0, 1000)
    _check_count(at_frame, "at_frame", 0, frames - 1)
    _check_count(window, "window", 1, len(scans))
    if flow_weight is not None and not (isinstance(flow_weight, Real) and 0 < float(flow_weight) < np.inf):
        raise InputError(f"flow_weight must be a number above 0, not {flow_weight!r}")
    depth = max(round(np.log2(width / finest / COARSEST)), 0) if depth is None else depth
    refine = (0 if request.fast else 12) if refine is None else refine

    series = Series(scans, _clock(request.scan, scans), found.support, min(found.grid.spacing))
    shown = frames // 2 if at_frame is None else at_frame
    chosen, levels = slice(shown, shown + 1), []
    for halvings in range(depth, -1, -1):
        # P-DVC starts from the mean state, which no change of the motion then asks the volume to leave.
        reference = None if halvings else slice(None) if refine else chosen
        flow = partial(FlowEstimator, series=series, weight=flow_weight, last=not halvings, reference=reference)
        spacing = finest * 2**halvings
        levels.append(
            found.coarse_level(spacing, NoVolume, estimator=flow, iterations=1, voxel_offset=(0, 0, 0), passes=(0, 4))
        )
    if refine:
        pdvc = partial(refinement, series=series, reference=chosen)
        sart = partial(SartSolver, relaxations=(1, 1, 0.5))
        spacing = max(finest, min(2 * finest, width / COARSEST))
        levels.append(
            found.coarse_level(spacing, sart, estimator=pdvc, iterations=refine, blur=1.2, patience=2, passes=(2, 3))
        )

    if method == "lsqr" and iterations is None:
        iterations = LSQR_ITERATIONS // (2 if request.fast else 1)
    last = [with_method(final, "fdk")] * (method != "fdk") + [with_method(final, method, iterations, fast=request.fast)]
    if window is not None:
        last = list(map(_within(series, series.clock[shown], window), last))
    return Schedule(found.scan, found.grid, [*levels, *last], still(frames), found.warnings, last)


def _scans(scan: Scan) -> list[Array]:
    scans = successive_scans(scan.geometry, orbit_of(scan.geometry)) if len(scan) > 1 else []
    if len(scans) < FEWEST_SCANS:
        raise InputError(
            f"optical flow needs at least {FEWEST_SCANS} successive scans, but found {len(scans)}; "
            "a scan is a full turn, half a turn of a parallel beam, or a sweep of at least 180°"
        )
    if (fewest := min(map(len, scans))) < FEWEST_VIEWS:
        raise InputError(f"one of the successive scans has only {fewest} views, and this preset needs {FEWEST_VIEWS}")
    return scans


def _clock(scan: Scan, scans: list[Array]) -> Array:
    """The time of each frame, in scans from the middle of the acquisition."""
    times = scan.times if scan.times is not None and (np.diff(scan.times) > 0).all() else np.arange(len(scan))
    return (times - (times[0] + times[-1]) / 2) * (len(scans) - 1) / (times[scans[-1]].mean() - times[scans[0]].mean())


def _within(series: Series, moment: float, count: int) -> Callable[[Level], Level]:
    """Makes a level use only the scans that are nearest to a moment."""
    nearest = np.argsort([abs(series.clock[views].mean() - moment) for views in series.scans], kind="stable")
    views = np.concatenate([series.scans[k] for k in sorted(nearest[:count])])

    def restricted(level: Level) -> Level:
        passes = level.passes[0] * len(views) / len(series.clock), 0
        return replace(level, solver=partial(SomeViews, solver=level.solver, views=views), passes=passes)

    return restricted


def _check_count(value: int | None, name: str, least: int, most: int) -> None:
    if value is not None and not (isinstance(value, int | np.integer) and least <= value <= most):
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
