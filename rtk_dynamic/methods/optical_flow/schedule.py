"""The levels for successive scans."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.orbit import orbit_of, pixel_size
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.motion.model import still
from rtk_dynamic.pipeline.moving_extent import preprocess_scans
from rtk_dynamic.pipeline.preprocessing import FEWEST_VIEWS, Preprocessed
from rtk_dynamic.pipeline.schedule import Level, Request, Schedule
from rtk_dynamic.pipeline.solvers import SartSolver, with_solver

from .options import REFINE, OpticalFlowOptions
from .refinement import refinement
from .some_views import SomeViews
from .steady_flow import FlowFindings, Series, estimate_flow, voxel_of
from .successive_scans import successive_scans

FEWEST_SCANS = 3  # the paper's central differences in time need as many
# Chosen, not tuned.
MOST_VOXELS = 2**20  # in which motion is sought
COARSEST, FEWEST_VOXELS = 32, 4  # along the longest side of the first level: by default, and at least
LSQR_ITERATIONS = 6  # from FDK's volume
# In voxels. Interpolating a moved volume blurs it by a variance of 1/6 on average. A solver that is given sharper
# projections undoes that, and edges ring. Checked on the phantoms of the tests, where 0.4 to 0.5 does best.
INTERPOLATION_BLUR = 0.45

# Whose mean state a level hands on as the reference, besides that of a chosen frame.
KEEP_REFERENCE, MEAN_STATE = None, slice(None)


def schedule(request: Request, options: OpticalFlowOptions) -> Schedule:
    """Levels of optical flow between the scans' own volumes, one of P-DVC, then the volume of all scans."""
    scans, frames = _scans(request.scan), len(request.scan)
    _check_at_most(options.at_frame, "at_frame", frames - 1)
    _check_at_most(options.window, "window", len(scans))
    prepared = preprocess_scans(request, scans)
    series = Series(scans, _clock(request.scan, scans), prepared.support, min(prepared.grid.spacing))
    shown = frames // 2 if options.at_frame is None else options.at_frame
    levels = _motion_levels(prepared, series, options, slice(shown, shown + 1), request.fast)
    volumes = _volume_levels(prepared, options, options.window or len(scans), request.fast)
    if options.window is not None:
        volumes = list(map(_within(series, series.clock[shown], options.window), volumes))
    levels += volumes[:-1]
    levels.append(volumes[-1] if options.method == "fdk" else _with_interpolation_blur(volumes[-1], prepared))
    return Schedule(prepared.scan, prepared.grid, levels, still(frames), prepared.warnings, volumes, FlowFindings)


def _with_interpolation_blur(level: Level, prepared: Preprocessed) -> Level:
    """The level with projections that are as blurred as those of a moved volume."""
    across = prepared.orbit.across - 1
    bin_width = level.bins[across] * pixel_size(prepared.scan.geometry)[across]
    return replace(level, blur=INTERPOLATION_BLUR * voxel_of(level.grid) / bin_width)


def _motion_levels(
    prepared: Preprocessed, series: Series, options: OpticalFlowOptions, chosen_frame: slice, fast: bool
) -> list[Level]:
    finest, width = _finest_voxel(prepared), np.ptp(prepared.box, axis=0).max()
    _check_at_most(options.depth, "depth", max(int(np.log2(width / finest / FEWEST_VOXELS)), 0))
    depth = max(round(np.log2(width / finest / COARSEST)), 0) if options.depth is None else options.depth
    usual_refine = 0 if fast else REFINE
    refine = usual_refine if options.refine is None else options.refine
    levels = []
    for halvings in range(depth, -1, -1):
        reference: slice | None
        if halvings:
            reference = KEEP_REFERENCE
        elif refine:  # P-DVC starts from the mean state, which no change of the motion then asks the volume to leave
            reference = MEAN_STATE
        else:
            reference = chosen_frame
        flow = partial(estimate_flow, series=series, weight=options.flow_weight, last=not halvings, reference=reference)
        spacing = finest * 2**halvings
        levels.append(
            prepared.coarse_level(
                spacing, None, direct_estimator=flow, iterations=1, voxel_offset=(0, 0, 0), passes=(0, 4)
            )
        )
    if refine:
        pdvc = partial(refinement, series=series, reference=chosen_frame)
        sart = partial(SartSolver, relaxations=(1, 1, 0.5))
        spacing = max(finest, min(2 * finest, width / COARSEST))
        levels.append(
            prepared.coarse_level(
                spacing, sart, estimator=pdvc, holds_out=True, iterations=refine, blur=1.2, patience=2, passes=(2, 3)
            )
        )
    return levels


def _volume_levels(prepared: Preprocessed, options: OpticalFlowOptions, scans: int, fast: bool) -> list[Level]:
    """An iterative solver starts from FDK's volume."""
    assert options.method is not None
    final, iterations = prepared.final_level(None), options.iterations
    if options.method == "lsqr" and iterations is None:
        iterations = LSQR_ITERATIONS // 2 if fast else LSQR_ITERATIONS
    # At SART's usual λ the last subsets would overwrite the others, and the scans' noise would not average out.
    tuning = {"relaxation": 1 / scans} if options.method == "sart" and scans > 1 else {}
    last = with_solver(final, options.method, iterations, fast=fast, **tuning)
    return [last] if options.method == "fdk" else [with_solver(final, "fdk"), last]


def _finest_voxel(prepared: Preprocessed) -> float:
    """In mm, of the levels that seek the flow."""
    extended = np.array(prepared.final_level(None).grid.size) > 1
    if extended.sum() < 2:
        raise InputError("the voxels are too large to find a flow; choose a smaller spacing")
    pixel = pixel_size(prepared.scan.geometry)[prepared.orbit.across - 1]
    extents = np.ptp(prepared.box, axis=0)[extended]
    return max(min(prepared.grid.spacing), pixel, (extents.prod() / MOST_VOXELS) ** (1 / len(extents)))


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
        assert level.solver is not None
        passes = level.passes[0] * len(views) / len(series.clock), 0
        return replace(level, solver=partial(SomeViews, solver=level.solver, views=views), passes=passes)

    return restricted


def _check_at_most(value: int | None, name: str, most: int) -> None:
    if value is not None and value > most:
        raise InputError(f"{name} must be at most {most} for this scan, not {value}")
