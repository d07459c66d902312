"""The levels for a breathing chest."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import covering
from rtk_dynamic.core.orbit import pixel_size
from rtk_dynamic.estimation.pdvc import VIEWS_A_STEP
from rtk_dynamic.motion.model import still
from rtk_dynamic.motion.time_functions import time_functions
from rtk_dynamic.pipeline.preprocessing import COARSEST_VOXEL, Preprocessed, preprocess
from rtk_dynamic.pipeline.schedule import Level, Request, Schedule, SolverFactory
from rtk_dynamic.pipeline.slow_step import GEOMETRY, SlowSearch
from rtk_dynamic.pipeline.solvers import GivenVolume, SartSolver, with_solver

from .bases import ChestBases
from .options import TOTAL_VARIATION, ThoraxOptions
from .search import Search, ThoraxFindings, misfit_of, uncertainty_of

# All were tuned on the thorax and clinic cases of docs/accuracy.md.
STANDARD = ((1, 4), (0.75, 5), (0.5, 4), (0.5, 3))  # each level's voxel over the coarsest, and its most iterations
FAST = ((1, 3), (1, 4))
STANDARD_MODES, FAST_MODES = 4, 2
ELEMENT = 4  # of the coarsest voxels
BENDING = 2.5  # elements. Stretching alone flattens a motion that grows towards the diaphragm
FINEST_CONTROL = 0.75  # likewise; in a patient a finer control grid gains nothing, but a sample's thin walls need it
RELAXATIONS = ((1,) * 7 + (0.5,), (1, 1, 1))  # of the passes that start the first two levels; they settle broad shading
LAST_RELAXATION = 0.6
SEARCH_SMOOTHING = 0.005  # see `SartSolver`
BLUR, BLUR_IF_KNOWN = 0.7, 0.9  # see `Level`
VIEWS_A_PASS = 340  # about, for the final volume; a scan of twice as many gives each pass half of them
VIEW_UPDATES = 700  # views × passes that the final volume needs: fewer views take more passes


def schedule(request: Request, options: ThoraxOptions) -> Schedule:
    """Levels that seek the motion on ever finer voxels, then those of the volume alone."""
    prepared = preprocess(request)
    _check_against(prepared, options)
    warnings = prepared.warnings
    if options.reference is not None:
        # A volume from another time may lie elsewhere on average.
        options = replace(options, time_functions=(*options.time_functions, "constant"))
        if options.method is not None:
            warnings = [*warnings, f"The reference volume is kept, so the method {options.method} was not used."]
    finest = max(min(prepared.grid.spacing), pixel_size(request.scan.geometry).min())
    steps = list(FAST if request.fast else STANDARD)
    if options.relaxed_modes is None:
        options = replace(options, relaxed_modes=FAST_MODES if request.fast else STANDARD_MODES)
    else:
        steps += steps[-1:] * (options.relaxed_modes - len(steps))  # each level tries one more mode
    element = options.element or ELEMENT * prepared.coarsest
    options = replace(options, element=element)
    if options.bending is None:
        cubic = options.space_name in ("sliding", "spline") and not options.space_functions
        options = replace(options, bending=BENDING * element if cubic else 0.0)
    spacings = [max(fraction * prepared.coarsest, finest) for fraction, _ in steps]
    levels = [
        _motion_level(prepared, options, number, spacing, iterations=steps[number][1], last=number == len(steps) - 1)
        for number, spacing in enumerate(spacings)
    ]
    levels += _volume_levels(prepared, options, spacings[-1], finest, request.fast)
    return Schedule(
        prepared.scan,
        prepared.grid,
        levels,
        still(len(request.scan)),
        warnings,
        findings=ThoraxFindings,
        aligns=options.align,
        uncertainty=partial(uncertainty_of, options, ELEMENT * prepared.coarsest),
    )


def _motion_level(
    prepared: Preprocessed, options: ThoraxOptions, number: int, spacing: float, iterations: int, last: bool
) -> Level:
    relaxations = RELAXATIONS[number] if number < len(RELAXATIONS) else (1,)
    control = spacing if prepared.coarsest < COARSEST_VOXEL else max(spacing, FINEST_CONTROL * prepared.coarsest)
    bases = ChestBases(covering(prepared.box, control), options.element or ELEMENT * prepared.coarsest, options)
    slow = None
    if options.align or options.shifts:
        coarse, aligns = (
            prepared.coarse_level(prepared.coarsest, None),
            np.unique(GEOMETRY).tolist() if options.align else [],
        )
        slow = SlowSearch(coarse, partial(misfit_of, options), aligns, options.shifts, bool(options.relaxed_modes))
    return prepared.coarse_level(
        spacing,
        _solver(options, relaxations, SEARCH_SMOOTHING),
        estimator=Search(options, bases, slow, prepared.coarsest, number, last),
        holds_out=True,
        iterations=iterations,
        patience=2,
        stall=0.0,
        blur=BLUR if options.reference is None else BLUR_IF_KNOWN,
        passes=(2 * len(relaxations), 9 + 11 * min(VIEWS_A_STEP / len(prepared.scan), 1)),
    )


def _volume_levels(
    prepared: Preprocessed, options: ThoraxOptions, last_spacing: float, finest: float, fast: bool
) -> list[Level]:
    """Passes on much finer voxels are dear, so one at half the last spacing comes first. A preview ends with it."""
    smoothing = TOTAL_VARIATION if options.total_variation is None else options.total_variation
    levels, much_finer = [], 3 * finest < last_spacing
    if much_finer:
        solver = _solver(options, (1,), smoothing, finishing=True)
        levels.append(prepared.coarse_level(last_spacing / 2, solver, voxel_offset=(0, 0, 0), blur=0.0, passes=(2, 0)))
    if not (much_finer and fast):
        stride = 1 if fast else max(int(len(prepared.scan) / VIEWS_A_PASS + 0.25), 1)
        passes = max(int(np.clip(round(VIEW_UPDATES * stride / len(prepared.scan)), 2, 4)), stride + 1)
        relaxations = [1.0] if fast else [1.0] * (passes - 1) + [LAST_RELAXATION]
        solver = _solver(options, relaxations, smoothing, finishing=True, stride=stride)
        levels.append(prepared.final_level(solver, passes=(2 * len(relaxations) / stride, 0)))
    if options.method and options.method != "sart" and options.reference is None:
        levels[-1] = with_solver(levels[-1], options.method, fast=fast, smoothing=options.total_variation or 0.0)
    return levels


def _solver(
    options: ThoraxOptions, relaxations: Sequence[float], smoothing: float, finishing: bool = False, stride: int = 1
) -> SolverFactory:
    if options.reference is not None:
        return partial(GivenVolume, volume=options.reference[0], grid=options.reference[1])
    return partial(
        SartSolver,
        relaxations=relaxations,
        smoothing=smoothing,
        finishing=finishing,
        stride=stride,
    )


def _check_against(prepared: Preprocessed, options: ThoraxOptions) -> None:
    """The checks that need the scan."""
    if options.element is not None and options.element < prepared.coarsest:
        raise InputError(f"element must be at least {prepared.coarsest:g} mm for this scan, not {options.element}")
    if options.signal is not None:
        _check_series(options.signal, "signal", len(prepared.scan))
    for function in options.time_functions:
        if isinstance(function, str):
            time_functions([function], prepared.orbit.angles, prepared.orbit.angles)  # refuses an unknown name
        else:
            _check_series(function, "a time function", len(prepared.scan))


def _check_series(series: Array, name: str, frames: int) -> None:
    if len(series) != frames:
        raise InputError(f"{name} has {len(series)} values, but the scan {frames} frames")
    if not np.ptp(series):
        raise InputError(f"{name} is constant")
