"""A few views through a slab that moves in its plane (Barbieri et al. 2024)."""

from functools import partial
from math import ceil, log2
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...estimation.drift import credible_share, without_drift
from ...estimation.layer_search import search_layers
from ...estimation.misfit import Misfit
from ...estimation.pose_step import free_steps
from ...motion.model import still
from ...motion.poses import Kinematics, RigidBodies, SmoothSheets
from ...orbit import pixel_size
from ..pose_estimator import PoseSearch
from ..pyramid import binning
from ..schedule import Level, Request, Schedule, Stage
from ..sirt_solver import SirtSolver
from ..slab import Slab, slab_of

X = {}


class Step(NamedTuple):
    """A voxel size in mm, and the `rank` of the eigenvalue that damps."""

    scale: float
    rank: float | None = None


TABLE_1 = ((32, 2 / 9), (16, 2 / 9), (16, 7 / 9), (8, None), (4, None), (2, None), (1, None))  # scales in pixels
FEWEST_VOXELS = 12  # across the object at the coarsest scale
SMOOTH_VOXELS = 48  # across a spline's element at the finest scale
STIFFNESS = 0.02  # of the splines, in units of the misfit for each ray


def schedule(
    request: Request,
    *,
    layers: int = 1,
    space: str = "rigid",
    element: float = 50.0,
    amplitude: float = 10.0,
    scales: str = "auto",
) -> Schedule:
    _check(layers, space, element, amplitude, scales)
    slab, geometry = slab_of(request, amplitude), request.scan.geometry
    sweep, pixel = slab.sweep, max(slab.voxel, pixel_size(geometry).min())
    kinematics: Kinematics = slab.layers(layers) if space == "rigid" else SmoothSheets(slab.box, element, sweep.plane)
    paper = scales == "paper"
    finest = max(2 * pixel, amplitude / 32, element / SMOOTH_VOXELS * (space == "smooth")) * (1 + request.fast)
    coarsest = np.ptp(slab.matter, axis=0)[sweep.plane].min() / FEWEST_VOXELS
    steps = [Step(n * pixel, rank) for n, rank in TABLE_1] if paper else automatic(amplitude, pixel, finest, coarsest)

    def grid_at(scale: float):
        # A layer needs more slices once its top and bottom shift against each other by more than the scale resolves.
        return slab.coarse_grid(
            scale, layers * ceil(slab.thickness / layers * sweep.parallax / (X.get("thin", 1.5) * scale))
        )

    # While a layer is one slice, drift cannot hide as height. The last such level decides it, and later ones keep it.
    thin = sum(slab.thickness / layers * sweep.parallax <= X.get("thin", 1.5) * step.scale for step in steps) * (
        space == "rigid"
    )
    searching = max(sum(step.scale >= amplitude / 10 for step in steps[:thin]) - 1, 0)
    solver = (
        partial(SirtSolver, stall=0.1, accelerated=False)
        if paper
        else partial(SirtSolver, iterations=X.get("settle", 8), refreshing=X.get("refresh", 3))
    )
    levels = []
    for number, step in enumerate(steps):
        rival = None
        if number == searching and isinstance(kinematics, RigidBodies) and layers > 1:
            rival = partial(_searched, slab=slab, layers=kinematics, amplitude=amplitude)
        search = PoseSearch(
            kinematics,
            sweep.reference,
            partial(_misfit, border=amplitude, high_pass=not paper),
            partial(_steps, stiffness=kinematics.stiffness, leans=None if number < thin else sweep.leans),
            solver,
            rank=step.rank,
            momentum=0 if paper else X.get("momentum", 0.5),
            rival=rival,
            settled=partial(_credible, slab=slab) if number == thin - 1 else lambda poses: poses,
            judged=number == len(steps) - 1,
        )
        levels.append(
            Level(
                grid_at(step.scale),
                partial(solver, fresh=number == thin),
                search,
                bins=binning(geometry, step.scale),
                blur=1.0 if paper and number < len(steps) - 1 else X.get("blur", 0.6),
                stagger=tuple(0.5 * (axis != sweep.depth) for axis in range(3)),
                iterations=X.get("its", (12, 8, 3))[0 if number < thin else 1 if number < len(steps) - 1 else 2],
                stall=0.3 if paper else X.get("stall", 0.01),
                patience=1 if paper else 2,
                passes=(17, 12),
            )
        )
    volumes = _volume_levels(request, slab, pixel, paper)
    return Schedule(request.scan, slab.grid, [*levels, *volumes], still(len(geometry)), slab.warnings, volumes)


def automatic(amplitude: float, pixel: float, finest: float, coarsest: float) -> list[Step]:
    """Halving scales in mm, from about half the amplitude. The damping falls as in Table 1."""
    last = round(log2(finest / pixel))
    first = max(round(log2(min(amplitude / 2, coarsest) / pixel)), last + 1)
    scales = [pixel * 2**power for power in range(first, last - 1, -1)]
    return [Step(scales[0], 2 / 9), Step(scales[0], 7 / 9), *map(Step, scales[1:])]


def _volume_levels(request: Request, slab: Slab, pixel: float, paper: bool) -> list[Level]:
    """From nothing to the final volume, for the motion that was found and for none alike."""
    geometry, slices, levels = request.scan.geometry, slab.grid.size[slab.sweep.depth], []
    for factor, iterations in X.get("final", ((4, 30), (2, 10), (1, 4))):
        grid = slab.final_grid if factor == 1 else slab.coarse_grid(factor * slab.voxel, slices)
        count = iterations // (1 + request.fast)
        solver = partial(SirtSolver, stall=0.1, accelerated=False) if paper else partial(SirtSolver, iterations=count)
        bins = binning(geometry, factor * slab.voxel)
        levels.append(Level(grid, partial(solver, fresh=not levels), bins=bins, passes=(2 * count + 2, 0)))
    return levels


def _misfit(stage: Stage, border: float, high_pass: bool) -> Misfit:
    """Matter moves in and out at the detector's edges, so `border` mm of them do not count."""
    shape = stage.geometry.shape
    rows, columns = np.minimum(np.ceil(border / pixel_size(stage.geometry)), np.array(shape) // 4).astype(int)
    mask = np.zeros((1, *shape), np.float32)
    mask[0, rows : shape[0] - rows, columns : shape[1] - columns] = 1
    return Misfit(
        stage.projector, stage.projections, mask, np.arange(len(stage.geometry)), X.get("px", 2.0) * high_pass
    )


def _steps(
    hessians: Array, slopes: Array, poses: Array, variance: float, stiffness: Array, leans: Array | None
) -> Array:
    """With `leans`, the drift stays as it is."""
    steps = free_steps(hessians, slopes, poses.reshape(slopes.shape), X.get("stiff", STIFFNESS) * variance * stiffness)
    return steps.reshape(poses.shape) if leans is None else without_drift(steps.reshape(poses.shape), leans)


def _searched(stage: Stage, slab: Slab, layers: RigidBodies, amplitude: float) -> Array:
    return search_layers(stage.projections, stage.geometry, stage.grid, slab.sweep, layers, amplitude)


def _credible(poses: Array, slab: Slab) -> Array:
    leans = slab.sweep.leans
    return without_drift(poses, leans, credible_share(poses, leans, slab.thickness / poses.shape[1]))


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
