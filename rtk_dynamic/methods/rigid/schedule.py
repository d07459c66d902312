"""The levels for a rigid body."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.orbit import orbit_of, pixel_size
from rtk_dynamic.estimation.misfit import Misfit, trust_in
from rtk_dynamic.estimation.pose_step import damped, discounted, steadiest, steady_steps
from rtk_dynamic.estimation.validation import slow_part
from rtk_dynamic.methods.pose_search import Doubt, PoseFindings, PoseSearch
from rtk_dynamic.motion.bases.poses import RigidBodies
from rtk_dynamic.motion.model import still
from rtk_dynamic.pipeline.alignment import corrected_by
from rtk_dynamic.pipeline.preprocessing import preprocess
from rtk_dynamic.pipeline.schedule import Request, Schedule, Stage
from rtk_dynamic.pipeline.slow_step import SlowSearch
from rtk_dynamic.pipeline.solvers import SartSolver, with_solver
from rtk_dynamic.reconstruction.weights import end_weights, half_fan_weights

from .gantry import gantry_of, helix_trust
from .geometry_errors import doubt_about
from .options import RigidOptions

# All were tuned on the head of data_recipes/rigid_head.py.
# Each level's voxel as a fraction of the coarsest, and its most iterations. What converges last is the slow part of the
# motion, which the volume can nearly absorb; a finer level does little for that.
STANDARD = ((1, 40), (0.5, 15))
FAST = ((1, 20), (0.5, 5))
STEADINESS = 0.1  # voxels; see `_steps`
HIGH_PASS = 2.0  # pixels; see `Misfit`
SUDDEN = 0.4  # of the coarsest voxel: a larger move between two views is a jump, and no error of the panel
CLEAR_PANEL = 8  # standard errors; several jumps can pass for an offset of fewer
PANEL = ("offset", "tilt")  # what is corrected; a wrong step or a sag is as likely the body's own motion

RESOLVED = 0.5  # voxels; see `_steps`. Tuned on the bead on a helix of tests/methods/rigid


def schedule(request: Request, options: RigidOptions) -> Schedule:
    """One or two levels that seek the poses, then the volume alone."""
    prepared, geometry = preprocess(request), request.scan.geometry
    extent = prepared.box[1] - prepared.box[0]
    control_grid = Grid(2, 3 * extent, prepared.box[0] - extent)
    body = RigidBodies(control_grid, np.ones((1, 2, 2, 2)), np.zeros(3), float(np.median(extent)) / 4)
    finest = min(max(min(prepared.grid.spacing), pixel_size(geometry).min()), prepared.coarsest)
    steps = list(FAST if request.fast else STANDARD)
    if finest == prepared.coarsest:
        del steps[1:]
    levels, slow = (
        [],
        SlowSearch(prepared.coarse_level(prepared.coarsest, None), _misfit, PANEL, shifts=True, clear=CLEAR_PANEL),
    )
    for number, (fraction, iterations) in enumerate(steps):
        spacing = max(fraction * prepared.coarsest, finest)
        search = PoseSearch(
            body,
            0,
            _misfit,
            partial(_steps, spacing=spacing, geometry=geometry),
            partial(SartSolver, relaxations=(1, 1, 0.5)),
            momentum=0.7,
            align=partial(_aligned, slow, body) if options.align and number == 0 else None,
            judged=number == len(steps) - 1,
            doubt=partial(_doubt, body.radius, geometry),
        )
        solver = partial(SartSolver, relaxations=(1, 1), smoothing=0.1)
        details = {"iterations": iterations, "blur": 1.0, "stall": 0.0, "patience": 4, "passes": (4, 8)}
        levels.append(prepared.coarse_level(spacing, solver, estimator=search, **details))
    relaxations = (1,) if request.fast else (1, 0.7, 0.4)
    final = partial(SartSolver, relaxations=relaxations, smoothing=0.02)
    levels.append(prepared.final_level(final, passes=(2 * len(relaxations), 0)))
    if options.method and options.method != "sart":
        levels[-1] = with_solver(levels[-1], options.method, fast=request.fast)
    return Schedule(
        prepared.scan,
        prepared.grid,
        levels,
        still(len(geometry)),
        prepared.warnings,
        findings=PoseFindings,
        aligns=options.align,
    )


def _aligned(
    slow: SlowSearch, body: RigidBodies, stage: Stage, volume: Array, poses: Array, findings: PoseFindings
) -> PoseFindings:
    """Slow poses can stand in for any error of the panel, so only the quick ones stay, and a shift competes.

    Jumps pass for an offset, so it must first show with them in place. They then hold a part of it, and are left out.
    """
    moves = np.diff(poses[:, 0], axis=0, prepend=poses[:1, 0])
    gliding = np.cumsum(moves * (np.linalg.norm(moves, axis=1, keepdims=True) < SUDDEN * min(stage.grid.spacing)), 0)
    for course in (gliding, poses[:, 0]):
        rest = poses[:, 0] - slow_part(course, orbit_of(stage.geometry))
        fit = slow(stage, volume, body.motion(rest[:, None]), findings.alignment)
        if not any(corrected_by(fit.alignment)) or np.allclose(gliding, poses[:, 0] - poses[0, 0]):
            break
    return replace(findings, alignment=fit.alignment)


def _misfit(stage: Stage) -> Misfit:
    orbit = orbit_of(stage.geometry)
    weights = half_fan_weights(orbit) * end_weights(stage.geometry, orbit)
    views = np.arange(len(stage.geometry))
    trust, at_ends = trust_in(stage.weights), helix_trust(stage.geometry)
    if at_ends is not None:
        trust = at_ends if trust is None else trust * at_ends
    return Misfit(stage.projector, stage.projections, weights, views, HIGH_PASS, trust=trust)


def _doubt(
    radius: float, geometry: Geometry, poses: Array, hessians: Array, misfit: float, tried: Callable[[Array], float]
) -> Doubt:
    return doubt_about(geometry, radius, poses[:, 0], hessians, misfit, lambda other: tried(other[:, None]))


def _steps(
    hessians: Array, gradients: Array, poses: Array, variance: float, rays: float, spacing: float, geometry: Geometry
) -> Array:
    """The prior flattens what a view of typical curvature sees as less than STEADINESS.

    On a helix, features leave the beam. A view is then blind to a direction in which a move of RESOLVED would change
    it by less than its misfit, and follows its neighbours there. On a circle all views hold the same features, and
    what they see faintly is better kept: a nodding head needs it.

    A smaller body that is nearer to the source in every view gives the same projections. The data cannot choose between
    these, and each view alone resists the change, so the steadiest of them is taken outright.
    """
    weight = STEADINESS * spacing * np.median(np.linalg.eigvalsh(hessians))
    if gantry_of(geometry).feed:
        hessians, gradients = discounted(hessians, gradients, variance * rays / (RESOLVED * spacing) ** 2)
        hessians = damped(hessians, None)
    moved = poses[:, 0] + steady_steps(hessians, gradients, poses[:, 0], weight)
    return steadiest(moved, np.pad(geometry.source, ((0, 0), (0, 3))))[:, None] - poses
