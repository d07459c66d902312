"""A few views through a slab that moves in its plane (Barbieri et al. 2024)."""

from collections.abc import Callable
from functools import partial
from math import ceil, log2
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.orbit import pixel_size
from rtk_dynamic.core.pyramid import binning
from rtk_dynamic.estimation.misfit import Misfit
from rtk_dynamic.estimation.pose_step import free_steps
from rtk_dynamic.methods.pose_search import PoseSearch
from rtk_dynamic.motion.bases.poses import Kinematics, RigidBodies, SmoothSheets
from rtk_dynamic.motion.model import Motion, checked_motion, still
from rtk_dynamic.pipeline.schedule import Level, Request, Schedule, Solver, Stage
from rtk_dynamic.pipeline.sirt_solver import SirtSolver

from .drift import credible_share, doubtful_neighbours, in_likeliest_order, without_drift
from .layer_search import LayerSearch
from .slab import Slab, slab_of


class Step(NamedTuple):
    """A voxel size in mm, and the `rank` of the eigenvalue that damps."""

    scale: float
    rank: float | None = None


TABLE_1 = ((32, 2 / 9), (16, 2 / 9), (16, 7 / 9), (8, None), (4, None), (2, None), (1, None))  # scales in pixels
FEWEST_VOXELS = 12  # across the object at the coarsest scale
SMOOTH_VOXELS = 48  # across a spline's element at the finest scale
STIFFNESS = 0.02  # of the splines, in units of the misfit for each ray
SMEAR = 1.5  # voxels by which the top and the bottom of one slice may shift against each other
HIGH_PASS = 2.0  # pixels; see `Misfit`
ASTRAY = 4  # times the median misfit, above which a view is doubted
VOLUME_LEVELS = ((4, 30), (2, 10), (1, 4))  # voxels as multiples of the output's, and iterations


def schedule(
    request: Request,
    *,
    layers: int = 1,
    space: str = "rigid",
    element: float = 50.0,
    amplitude: float = 10.0,
    scales: str = "auto",
    motion: Motion | None = None,
) -> Schedule:
    _check(layers, space, element, amplitude, scales)
    slab, paper, views = slab_of(request, amplitude), scales == "paper", len(request.scan)
    volumes = _volume_levels(request, slab, paper)
    if motion is not None:
        if (layers, space) != (1, "rigid"):
            raise InputError("a motion that is given is not estimated, so layers and space do not apply")
        return Schedule(request.scan, slab.grid, volumes, checked_motion(motion, views), slab.warnings, volumes)
    pixel, smooth = max(slab.voxel, pixel_size(request.scan.geometry).min()), space == "smooth"
    finest = max(2 * pixel, amplitude / 32, element / SMOOTH_VOXELS * smooth) * (1 + request.fast)
    coarsest = np.ptp(slab.matter, axis=0)[slab.sweep.plane].min() / FEWEST_VOXELS
    if paper and TABLE_1[0][0] * pixel > 2 * coarsest:
        raise InputError(f"the paper's scales start at 32 pixels, {32 * pixel:.3g} mm, too coarse for this object")
    steps = [Step(n * pixel, rank) for n, rank in TABLE_1] if paper else automatic(amplitude, pixel, finest, coarsest)
    kinematics = SmoothSheets(slab.box, element, slab.sweep.plane) if smooth else slab.layers(layers)
    levels = _motion_levels(request, slab, kinematics, steps, amplitude, paper)
    return Schedule(request.scan, slab.grid, [*levels, *volumes], still(views), slab.warnings, volumes)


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
    thin = max(slices.count(1), 2 * (slices[1] == 2)) if layers else 0
    slices[:thin] = [1] * thin
    searching = max(sum(step.scale >= amplitude / 10 for step in steps[:thin]) - 1, 0)
    solver, levels = _solver(paper, 8), []
    for number, step in enumerate(steps):
        last = number == len(steps) - 1
        search = PoseSearch(
            kinematics,
            sweep.reference,
            partial(_misfit, border=amplitude, high_pass=not paper),
            partial(_steps, stiffness=kinematics.stiffness, leans=None if number < thin else sweep.leans),
            solver,
            rank=step.rank,
            momentum=0 if paper else 0.5,
            rival=partial(_search, slab, layers, amplitude) if number == searching and layers > 1 else None,
            settled=partial(_credible, slab) if number == thin - 1 else None,
            judged=last,
            doubts=partial(_doubts, slab, layers),
        )
        level = Level(
            slab.coarse_grid(step.scale, pieces * slices[number]),
            _solver(paper, 8, fresh=number == thin),
            search,
            bins=binning(request.scan.geometry, step.scale),
            blur=1.0 if paper and not last else 0.6,
            voxel_offset=tuple(0.5 * (axis != sweep.depth) for axis in range(3)),
            iterations=12 if number < thin else 3 if last else 8,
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
        scale, count = factor * slab.voxel, iterations // (1 + request.fast)
        grid = slab.final_grid if factor == 1 else slab.coarse_grid(scale, slab.grid.size[slab.sweep.depth])
        solver = _solver(paper, count, fresh=not levels)
        levels.append(Level(grid, solver, bins=binning(request.scan.geometry, scale), passes=(2 * count + 2, 0)))
    return levels


def _solver(paper: bool, iterations: int, fresh: bool = False) -> Callable[[Stage], Solver]:
    """The paper stops plain SIRT at a gain of 10%, far from convergence; momentum gets much further as quickly."""
    if paper:
        return partial(SirtSolver, stall=0.1, accelerated=False, fresh=fresh)
    return partial(SirtSolver, iterations=iterations, refreshing=3, fresh=fresh)


def _misfit(stage: Stage, border: float, high_pass: bool) -> Misfit:
    """Matter moves in and out at the detector's edges, so `border` mm of them do not count."""
    shape = stage.geometry.shape
    rows, columns = np.minimum(np.ceil(border / pixel_size(stage.geometry)), np.array(shape) // 4).astype(int)
    mask = np.zeros((1, *shape), np.float32)
    mask[0, rows : shape[0] - rows, columns : shape[1] - columns] = 1
    return Misfit(stage.projector, stage.projections, mask, np.arange(len(stage.geometry)), HIGH_PASS * high_pass)


def _steps(
    hessians: Array, slopes: Array, poses: Array, variance: float, stiffness: Array, leans: Array | None
) -> Array:
    """With `leans`, the drift stays as it is."""
    steps = free_steps(hessians, slopes, poses.reshape(slopes.shape), STIFFNESS * variance * stiffness)
    return steps.reshape(poses.shape) if leans is None else without_drift(steps.reshape(poses.shape), leans)


def _search(slab: Slab, layers: int, amplitude: float, stage: Stage) -> LayerSearch:
    return LayerSearch(stage.projector, stage.projections, slab.sweep, slab.layers(layers), amplitude)


def _credible(slab: Slab, poses: Array) -> Array:
    leans, thickness = slab.sweep.leans, slab.thickness / poses.shape[1]
    poses = in_likeliest_order(poses, leans, thickness)
    return without_drift(poses, leans, credible_share(poses, leans, thickness))


def _doubts(slab: Slab, layers: int, poses: Array, misfits: Array) -> list[str]:
    doubts = [
        f"View {view} fits far worse than the others: its motion may be wrong."
        for view in np.flatnonzero(misfits > ASTRAY * np.median(misfits))
    ]
    if layers > 1:
        doubts += [
            f"Layers {k} and {k + 1} may be in the wrong order: their drift along the sweep hides which lies higher."
            for k in doubtful_neighbours(poses, slab.sweep.leans, slab.thickness / layers)
        ]
    return doubts


def _check(layers: int, space: str, element: float, amplitude: float, scales: str) -> None:
    if not isinstance(layers, Integral) or layers < 1:
        raise InputError(f"layers must be a whole number of at least 1, not {layers!r}")
    if space not in ("rigid", "smooth"):
        raise InputError(f"space must be rigid or smooth for tomosynthesis, not {space!r}")
    if space == "smooth" and layers > 1:
        raise InputError("a smooth motion has no layers; give either layers or the space smooth")
    if scales not in ("auto", "paper"):
        raise InputError(f"scales must be auto or paper, not {scales!r}")
    for name, length in (("element", element), ("amplitude", amplitude)):
        if not isinstance(length, Real) or not 0 < length < np.inf:
            raise InputError(f"{name} must be a length of more than 0 mm, not {length!r}")
