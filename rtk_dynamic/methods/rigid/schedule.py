"""A rigid body in a cone-beam turn: a head that nods or jumps, or a sample that drifts."""

from functools import partial

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.orbit import orbit_of, pixel_size
from rtk_dynamic.estimation.misfit import Misfit, trust_in
from rtk_dynamic.estimation.pose_step import steadiest, steady_steps
from rtk_dynamic.methods.pose_search import PoseSearch
from rtk_dynamic.motion.bases.poses import RigidBodies
from rtk_dynamic.motion.model import still
from rtk_dynamic.pipeline.preprocessing import survey
from rtk_dynamic.pipeline.schedule import Request, Schedule, Stage
from rtk_dynamic.pipeline.solvers import SartSolver
from rtk_dynamic.reconstruction.weights import end_weights, half_fan_weights

# Each level's voxel as a share of the coarsest, and its most iterations. What converges last is the slow part of the
# motion, which the volume can nearly absorb; a finer level does little for that.
STANDARD = ((1, 40), (0.5, 15))
FAST = ((1, 20), (0.5, 5))
STEADINESS = 0.1  # voxels; see `_steps`
HIGH_PASS = 2.0  # pixels; see `Misfit`


def schedule(request: Request) -> Schedule:
    found, geometry = survey(request), request.scan.geometry
    extent = found.box[1] - found.box[0]
    control_grid = Grid(2, 3 * extent, found.box[0] - extent)
    body = RigidBodies(control_grid, np.ones((1, 2, 2, 2)), np.zeros(3), float(np.median(extent)) / 4)
    finest = min(max(min(found.grid.spacing), pixel_size(geometry).min()), found.coarsest)
    steps = (FAST if request.fast else STANDARD)[: 1 + (finest < found.coarsest)]
    levels = []
    for number, (share, iterations) in enumerate(steps):
        spacing = max(share * found.coarsest, finest)
        search = PoseSearch(
            body,
            0,
            _misfit,
            partial(_steps, spacing=spacing, sources=geometry.source),
            partial(SartSolver, relaxations=(1, 1, 0.5)),
            momentum=0.7,
            judged=number == len(steps) - 1,
        )
        solver = partial(SartSolver, relaxations=(1, 1), smoothing=0.1)
        details = {"iterations": iterations, "blur": 1.0, "stall": 0.0, "patience": 4, "passes": (4, 8)}
        levels.append(found.coarse_level(spacing, solver, estimator=search, **details))
    relaxations = (1,) if request.fast else (1, 0.7, 0.4)
    final = partial(SartSolver, relaxations=relaxations, smoothing=0.02)
    levels.append(found.final_level(final, passes=(2 * len(relaxations), 0)))
    return Schedule(found.scan, found.grid, levels, still(len(geometry)), found.warnings)


def _misfit(stage: Stage) -> Misfit:
    orbit = orbit_of(stage.geometry)
    weights = half_fan_weights(orbit) * end_weights(stage.geometry, orbit)
    views = np.arange(len(stage.geometry))
    return Misfit(stage.projector, stage.projections, weights, views, HIGH_PASS, trust=trust_in(stage.weights))


def _steps(hessians: Array, slopes: Array, poses: Array, variance: float, spacing: float, sources: Array) -> Array:
    """The prior flattens what a view of typical curvature sees as less than STEADINESS.

    A smaller body that is nearer to the source in every view casts the same shadows. The data cannot choose between
    these, and each view alone resists the change, so the steadiest of them is taken outright.
    """
    weight = STEADINESS * spacing * np.median(np.linalg.eigvalsh(hessians))
    moved = poses[:, 0] + steady_steps(hessians, slopes, poses[:, 0], weight)
    return steadiest(moved, np.pad(sources, ((0, 0), (0, 3))))[:, None] - poses
