"""A rigid body in a cone-beam turn: a head that nods or jumps, or a sample that drifts."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Array
from ...estimation.misfit import Misfit
from ...estimation.pose_step import steady_steps
from ...grid import Grid
from ...motion.model import still
from ...motion.poses import RigidBodies
from ...orbit import orbit_of, pixel_size
from ...reconstruction.weights import offset_weights
from ..pose_estimator import PoseSearch
from ..pyramid import binning
from ..schedule import Request, Schedule, Stage
from ..solvers import SartSolver
from ..turning_scan import survey

X = {}
# Each level's voxel as a share of the coarsest, and its most iterations.
STANDARD = ((1, 30), (0.5, 12), (0.25, 4))
FAST = ((1, 20), (0.5, 6))
STEADINESS = 0.02  # voxels; see `_steps`
FADE = 0.1  # of the panel, at both ends of the axis


def schedule(request: Request) -> Schedule:
    found, geometry = survey(request), request.scan.geometry
    found = (
        replace(found, box=found.box + np.outer([-1, 1], 1 - np.abs(found.orbit.axis)) * X.get("pad", 0), support=None)
        if X.get("pad")
        else found
    )
    extent = found.box[1] - found.box[0]
    lattice = Grid(2, 3 * extent, found.box[0] - extent)
    body = RigidBodies(lattice, np.ones((1, 2, 2, 2)), np.zeros(3), float(np.median(extent)) / 4)
    levels, steps = [], X.get("steps", FAST if request.fast else STANDARD)
    finest = min(max(min(found.grid.spacing), pixel_size(geometry).min()), found.coarsest)
    steps = [step for number, step in enumerate(steps) if not number or steps[number - 1][0] * found.coarsest > finest]
    afresh = partial(SartSolver, relaxations=(1, 1, 0.5))
    for number, (share, iterations) in enumerate(steps):
        spacing = max(share * found.coarsest, finest)
        search = PoseSearch(
            body,
            0,
            _misfit,
            partial(_steps, spacing=spacing),
            afresh,
            momentum=X.get("momentum", 0.7),
            judged=number == len(steps) - 1,
        )
        solver = partial(SartSolver, relaxations=(1, 1), smoothing=X.get("tv", 0.1))
        levels.append(
            found.coarse_level(
                spacing,
                solver,
                estimator=search,
                iterations=iterations,
                bins=binning(geometry, spacing * X.get("fine", 1)),
                blur=X.get("blur", 0.6)
                * spacing
                / (pixel_size(geometry) * binning(geometry, spacing * X.get("fine", 1))).mean(),
                stall=X.get("stall", 0.003),
                patience=3,
            )
        )
    relaxations = (1,) if request.fast else (1, 0.7, 0.4)
    final = partial(SartSolver, relaxations=relaxations, smoothing=0.02)
    levels.append(found.final_level(final, passes=(2 * len(relaxations), 0)))
    return Schedule(found.scan, found.grid, levels, still(len(geometry)), found.warnings)


def _misfit(stage: Stage) -> Misfit:
    """The ends of the cone count less: they cross matter that few views see, and that moves in and out."""
    orbit = orbit_of(stage.geometry)
    count = stage.geometry.shape[2 - orbit.across]
    place = (np.arange(count) + 0.5) / count
    fade = np.expand_dims(np.minimum(np.minimum(place, 1 - place) / FADE, 1) ** 2, (0, orbit.across))
    weights = (offset_weights(orbit) * fade).astype(np.float32)
    return Misfit(stage.projector, stage.projections, weights, np.arange(len(stage.geometry)), X.get("px", 2.0))


def _steps(hessians: Array, slopes: Array, poses: Array, variance: float, spacing: float) -> Array:
    """The prior flattens what a view of typical curvature sees as less than STEADINESS."""
    weight = (
        X.get("steady", STEADINESS)
        * (spacing / 8) ** X.get("power", 0)
        * spacing
        * np.median(np.linalg.eigvalsh(hessians))
    )
    return steady_steps(hessians, slopes, poses[:, 0], weight)[:, None]
