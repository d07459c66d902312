"""The estimator of the preset `optical-flow`: one level of Algorithm 1."""

from dataclasses import dataclass, replace
from typing import NotRequired, TypedDict

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry, project, projection_matrices, select
from rtk_dynamic.core.grid import Grid, covering, resample
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.motion.flows import motion_of_flow, rebased, velocity_of
from rtk_dynamic.motion.model import Motion, still
from rtk_dynamic.motion.unfolding import unfolded
from rtk_dynamic.pipeline.findings import Findings
from rtk_dynamic.pipeline.schedule import Stage
from rtk_dynamic.pipeline.verdict import Support, verdict_on
from rtk_dynamic.reconstruction.fdk import fdk
from rtk_dynamic.reconstruction.metrics import soft_tissue

from .horn_schunck import brightness, cross_validate, horn_schunck

# All were tuned on the phantoms of data_recipes/ruymbeek_tables.py.
MOST_NODES = 2**15
WARPS = 3  # linearisations in each level
TOLERANCE = 0.1  # of an output voxel: what a motion may lose to save modes
# Fractions of the change between scans that the flow must explain, where it was not fitted.
NO_MOTION, DOUBTFUL = 0.2, 0.5


@dataclass(frozen=True, eq=False)
class Series:
    """Successive `scans`, as frame numbers. `clock` [frame] counts scans from their middle. `voxel` is the output's."""

    scans: list[Array]
    clock: Array
    support: tuple[Grid, Array]
    voxel: float

    def matter_on(self, control_grid: Grid) -> Array:
        return resample(self.support[1].astype(np.float32), self.support[0], control_grid) > 0.5

    def handed_on(self, motion: Motion, reference: slice | None) -> Motion:
        """The motion, with the mean state of some frames as its reference if they are named."""
        if reference is None or not len(motion.modes):
            return motion
        state = motion.amplitudes[reference].mean(0)
        return rebased(motion, state, self.clock, self.matter_on(motion.control_grid), TOLERANCE * self.voxel)


class FlowLevel(TypedDict):
    """`held_back_gain` is the cross-validated gain of a level that starts from no flow, and `weight` is λ.

    `converged` is of the level's last linear system.
    """

    spacing_mm: float
    held_back_gain: NotRequired[float]
    weight: NotRequired[float]
    converged: NotRequired[bool]


class Flow(TypedDict):
    scans: int
    levels: list[FlowLevel]


class Refined(TypedDict):
    held_back_gain: float
    kept: bool


@dataclass(frozen=True)
class FlowFindings(Findings):
    optical_flow: Flow | None = None
    refinement: Refined | None = None


def estimate_flow(
    stage: Stage,
    motion: Motion,
    findings: FlowFindings,
    *,
    series: Series,
    weight: float | None,
    last: bool,
    reference: slice | None,
) -> tuple[Motion, float, FlowFindings]:
    """A direct estimator: it reconstructs each scan by itself. `weight` is λ, or None to choose it.

    The `last` of these levels judges the flow. See `Series.handed_on` for `reference`.
    """
    motion, residual, found = _improved_flow(stage, motion, series, weight)
    levels = [*findings.optical_flow["levels"], found] if findings.optical_flow else [found]
    findings = replace(findings, optical_flow=Flow(scans=len(series.scans), levels=levels))
    if last:
        gain = max(level.get("held_back_gain", 0) for level in levels)
        findings = findings.with_verdict(verdict_on(_support(gain, moves=bool(len(motion.modes)))))
        if gain < NO_MOTION or (gain < DOUBTFUL and len(motion.modes)):
            findings = findings.with_warnings(
                f"A steady flow explains only {max(gain, 0):.0%} of the change between scans. "
                "A motion that changes its course is beyond this preset."
            )
        if not found.get("converged", True):
            findings = findings.with_warnings(
                f"The flow did not converge with a weight of {found['weight']:g}. Try a larger --flow-weight."
            )
    return series.handed_on(unfolded(motion), reference), residual, findings


def _improved_flow(
    stage: Stage, motion: Motion, series: Series, weight: float | None
) -> tuple[Motion, float, FlowLevel]:
    grid, control_grid = stage.grid, control_grid_for(stage.grid)
    found = FlowLevel(spacing_mm=voxel_of(grid))
    times = np.array([series.clock[views].mean() for views in series.scans])
    velocity = resample(velocity_of(motion, series.clock), motion.control_grid, control_grid)
    volumes = scan_volumes(stage, series.scans)
    data = brightness(volumes, times, grid, velocity, control_grid)
    if not velocity.any():
        best_weight, found["held_back_gain"] = cross_validate(data)
        if found["held_back_gain"] < NO_MOTION:
            return motion, float(np.sqrt(data.square.mean())), found
        weight = weight or best_weight
    found["weight"] = weight = weight or cross_validate(data)[0]
    velocity, found["converged"] = horn_schunck(data, weight)
    for _ in range(WARPS - 1):
        data = brightness(volumes, times, grid, velocity, control_grid)
        velocity, found["converged"] = horn_schunck(data, weight)
    left = max(data.misfit(velocity, np.ones(1)), 0)
    region = series.matter_on(control_grid)
    motion = motion_of_flow(velocity, control_grid, series.clock, region, TOLERANCE * series.voxel)
    return motion, float(np.sqrt(left / control_grid.count)), found


def _support(gain: float, moves: bool) -> Support:
    """The rival of a flow is that the scans differ by chance."""
    if not moves:
        return Support(gain, "lost")
    return Support(gain, "narrow" if gain < DOUBTFUL else "clear")


def scan_volumes(stage: Stage, scans: list[Array]) -> list[Array]:
    """Each scan's FDK without motion, in units of the denser matter, and NaN outside the field of view."""
    volumes = []
    for views in scans:
        geometry, motion = select(stage.geometry, views), still(len(views))
        volumes.append(
            fdk(stage.projections[views], geometry, stage.grid, motion, stage.backend, support=stage.support)
        )
    unit = np.float32(soft_tissue(volumes[len(volumes) // 2]) or 1)
    seen = always_seen(select(stage.geometry, scans[0]), stage.grid)
    return [np.where(seen, volume / unit, np.float32("nan")) for volume in volumes]


def always_seen(geometry: Geometry, grid: Grid) -> Array:
    """The voxels [z, y, x] that lie within reach of the panel's long side, and between its ends in every view."""
    orbit, points = orbit_of(geometry), grid.points()
    seen = np.linalg.norm(np.cross(points, orbit.axis), axis=-1) <= orbit.radius
    lines = geometry.shape[2 - orbit.across]
    for matrix in projection_matrices(geometry)[:: max(len(geometry) // 8, 1)] if lines > 1 else ():
        seen &= np.abs(project(matrix, points)[..., orbit.across - 1] - (lines - 1) / 2) <= lines / 2
    return seen


def control_grid_for(grid: Grid) -> Grid:
    """The grid's own voxel centres, or fewer nodes over the same box."""
    coarser = (grid.count / MOST_NODES) ** (1 / sum(count > 1 for count in grid.size))
    return grid if coarser <= 1 else covering(grid.bounds, coarser * np.array(grid.spacing))


def voxel_of(grid: Grid) -> float:
    return min(step for step, count in zip(grid.spacing, grid.size, strict=True) if count > 1)
