"""The levels for a tomosynthesis."""

from functools import partial
from math import ceil, log2
from typing import NamedTuple

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.orbit import pixel_size
from rtk_dynamic.core.pyramid import binning
from rtk_dynamic.estimation.misfit import Misfit
from rtk_dynamic.estimation.pose_step import free_steps
from rtk_dynamic.methods.pose_search import PoseFindings, PoseSearch
from rtk_dynamic.motion.bases.poses import Kinematics, RigidBodies, SmoothSheets
from rtk_dynamic.motion.model import checked_motion, still
from rtk_dynamic.pipeline.schedule import Level, Request, Schedule, SolverFactory, Stage
from rtk_dynamic.pipeline.solvers import SirtSolver, with_solver

from .drift import credible_fraction, doubtful_neighbours, in_likeliest_order, without_drift
from .layer_search import LayerSearch
from .options import TomosynthesisOptions
from .slab import Slab, slab_of


class Step(NamedTuple):
    """A voxel size in mm, and the `rank` of the eigenvalue that damps."""

    scale: float
    rank: float | None = None


# The paper's Table 1.
TABLE_1 = ((32, 2 / 9), (16, 2 / 9), (16, 7 / 9), (8, None), (4, None), (2, None), (1, None))  # scales in pixels
# The rest were tuned on the plates of data_recipes/barbieri_tables.py and tomosynthesis_limits.py.
FEWEST_VOXELS = 12  # across the object at the coarsest scale
SMOOTH_VOXELS = 48  # across a spline's element at the finest scale
STIFFNESS = 0.02  # of the splines, in units of the misfit for each ray
SMEAR = 1.5  # voxels by which the top and the bottom of one slice may shift against each other
HIGH_PASS = 2.0  # pixels; see `Misfit`
ASTRAY = 4  # times the median misfit, above which a view is doubted
VOLUME_LEVELS = ((4, 30), (2, 10), (1, 4))  # voxels as multiples of the output's, and iterations


def schedule(request: Request, options: TomosynthesisOptions) -> Schedule:
    """Levels that seek the poses, unless they are given, then those of the volume alone."""
    slab, paper, views = slab_of(request, options.amplitude), options.scales == "paper", len(request.scan)
    volumes = _volume_levels(request, slab, paper)
    if options.method:
        volumes[-1] = with_solver(volumes[-1], options.method, fast=request.fast)
    if options.motion is not None:
        return Schedule(request.scan, slab.grid, volumes, checked_motion(options.motion, views), slab.warnings, volumes)
    kinematics: Kinematics
    if options.space == "smooth":
        kinematics = SmoothSheets(slab.box, options.element, slab.sweep.plane)
    else:
        kinematics = slab.layers(options.layers)
    levels = _motion_levels(request, slab, kinematics, _scales(request, slab, options), options.amplitude, paper)
    return Schedule(request.scan, slab.grid, [*levels, *volumes], still(views), slab.warnings, volumes, PoseFindings)


def _scales(request: Request, slab: Slab, options: TomosynthesisOptions) -> list[Step]:
    pixel = max(slab.voxel, pixel_size(request.scan.geometry).min())
    coarsest = np.ptp(slab.matter, axis=0)[slab.sweep.plane].min() / FEWEST_VOXELS
    if options.scales == "paper":
        if TABLE_1[0][0] * pixel > 2 * coarsest:
            raise InputError(f"the paper's scales start at 32 pixels, {32 * pixel:.3g} mm, too coarse for this object")
        return [Step(pixels * pixel, rank) for pixels, rank in TABLE_1]
    finest = max(2 * pixel, options.amplitude / 32)
    if options.space == "smooth":
        finest = max(finest, options.element / SMOOTH_VOXELS)
    return automatic(options.amplitude, pixel, 2 * finest if request.fast else finest, coarsest)


def automatic(amplitude: float, pixel: float, finest: float, coarsest: float) -> list[Step]:
    """Halving scales in mm, from about half the amplitude. The damping falls as in Table 1."""
    last = round(log2(finest / pixel))
    first = max(round(log2(min(amplitude / 2, coarsest) / pixel)), last + 1)
    scales = [pixel * 2**power for power in range(first, last - 1, -1)]
    return [Step(scales[0], 2 / 9), Step(scales[0], 7 / 9), *map(Step, scales[1:])]


def _motion_levels(
    request: Request, slab: Slab, kinematics: Kinematics, steps: list[Step], amplitude: float, paper: bool
) -> list[Level]:
    sweep, layers = slab.sweep, kinematics.count if isinstance(kinematics, RigidBodies) else 0
    pieces = max(layers, 1)
    slices = [ceil(slab.thickness / pieces * sweep.parallax / (SMEAR * step.scale)) for step in steps]
    # While a layer is one slice, drift cannot hide as height. The last such level decides it, and later ones keep it.
    thin = slices.count(1) if layers else 0
    if layers and slices[1] == 2:  # nearly thin enough
        thin = max(thin, 2)
    slices[:thin] = [1] * thin
    searching = max(sum(step.scale >= amplitude / 10 for step in steps[:thin]) - 1, 0)
    solver, levels = _solver(paper, 8), []
    for number, step in enumerate(steps):
        last = number == len(steps) - 1
        if number < thin:
            iterations = 12
        elif last:
            iterations = 3
        else:
            iterations = 8
        search = PoseSearch(
            kinematics,
            sweep.reference,
            partial(_misfit, border=amplitude, high_pass=not paper),
            partial(_steps, stiffness=kinematics.stiffness, ray_slopes=None if number < thin else sweep.ray_slopes),
            solver,
            rank=step.rank,
            momentum=0 if paper else 0.5,
            alternative=partial(_search, slab, layers, amplitude) if number == searching and layers > 1 else None,
            adjusted=partial(_credible, slab) if number == thin - 1 else None,
            judged=last,
            too_simple="layers" if layers else None,
            warnings=partial(_warnings, slab, layers),
        )
        level = Level(
            slab.coarse_grid(step.scale, pieces * slices[number]),
            _solver(paper, 8, fresh=number == thin),
            search,
            bins=binning(request.scan.geometry, step.scale),
            blur=1.0 if paper and not last else 0.6,
            voxel_offset=tuple(0.0 if axis == sweep.depth else 0.5 for axis in range(3)),
            iterations=iterations,
            stall=0.3 if paper else 0.01,
            patience=1 if paper else 2,
            passes=(17, 12),
        )
        levels.append(level)
    return levels


def _volume_levels(request: Request, slab: Slab, paper: bool) -> list[Level]:
    """From nothing to the final volume, for the motion that was found and for none alike."""
    levels: list[Level] = []
    for factor, iterations in VOLUME_LEVELS:
        scale, count = factor * slab.voxel, iterations // 2 if request.fast else iterations
        grid = slab.final_grid if factor == 1 else slab.coarse_grid(scale, slab.grid.size[slab.sweep.depth])
        solver = _solver(paper, count, fresh=not levels)
        levels.append(Level(grid, solver, bins=binning(request.scan.geometry, scale), passes=(2 * count + 2, 0)))
    return levels


def _solver(paper: bool, iterations: int, fresh: bool = False) -> SolverFactory:
    """The paper stops plain SIRT at a gain of 10%, far from convergence; momentum gets much further as quickly."""
    if paper:
        return partial(SirtSolver, stall=0.1, accelerated=False, fresh=fresh)
    return partial(SirtSolver, iterations=iterations, update_iterations=3, fresh=fresh)


def _misfit(stage: Stage, border: float, high_pass: bool) -> Misfit:
    """Matter moves in and out at the detector's edges, so `border` mm of them do not count."""
    shape = stage.geometry.shape
    rows, columns = np.minimum(np.ceil(border / pixel_size(stage.geometry)), np.array(shape) // 4).astype(int)
    mask = np.zeros((1, *shape), np.float32)
    mask[0, rows : shape[0] - rows, columns : shape[1] - columns] = 1
    return Misfit(
        stage.projector, stage.projections, mask, np.arange(len(stage.geometry)), HIGH_PASS if high_pass else 0.0
    )


def _steps(
    hessians: Array,
    gradients: Array,
    poses: Array,
    variance: float,
    rays: float,
    stiffness: Array,
    ray_slopes: Array | None,
) -> Array:
    """With `ray_slopes`, the drift stays as it is."""
    steps = free_steps(hessians, gradients, poses.reshape(gradients.shape), STIFFNESS * variance * stiffness)
    return steps.reshape(poses.shape) if ray_slopes is None else without_drift(steps.reshape(poses.shape), ray_slopes)


def _search(slab: Slab, layers: int, amplitude: float, stage: Stage) -> LayerSearch:
    return LayerSearch(stage.projector, stage.projections, slab.sweep, slab.layers(layers), amplitude)


def _credible(slab: Slab, poses: Array) -> Array:
    ray_slopes, thickness = slab.sweep.ray_slopes, slab.thickness / poses.shape[1]
    poses = in_likeliest_order(poses, ray_slopes, thickness)
    return without_drift(poses, ray_slopes, credible_fraction(poses, ray_slopes, thickness))


def _warnings(slab: Slab, layers: int, poses: Array, misfits: Array) -> list[str]:
    warnings = [
        f"View {view} fits far worse than the others: its motion may be wrong."
        for view in np.flatnonzero(misfits > ASTRAY * np.median(misfits))
    ]
    if layers > 1:
        warnings += [
            f"Layers {k} and {k + 1} may be in the wrong order: their drift along the sweep hides which lies higher."
            for k in doubtful_neighbours(poses, slab.sweep.ray_slopes, slab.thickness / layers)
        ]
    return warnings
