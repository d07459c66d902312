"""The multiscale loop: at each scale, volume and motion in turn until the residual stalls."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import resample
from rtk_dynamic.core.pyramid import binned_geometry, binned_projections, binned_weights
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.estimation.validation import parted
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.projectors.interface import Backend
from rtk_dynamic.reconstruction.weights import voxel_noise

from .alignment import aligned
from .checkpoint import Checkpoint
from .cost import Progress, level_work
from .findings import Findings
from .schedule import Level, Stage

RESTARTS = 3  # of the first level, at most; each takes one Gauss-Newton step of the geometry
MOVED = 0.04  # of that level's pixel: a geometry that moves less hardly changes its motion


def run_levels(
    scan: Scan,
    backend: Backend,
    levels: Sequence[Level],
    start: Motion | Checkpoint,
    progress: Progress,
    findings_type: type[Findings] = Findings,
    on_checkpoint: Callable[[Checkpoint], None] | None = None,
    renew: Callable[[Checkpoint, bool], Scan] | None = None,
) -> Checkpoint:
    """The state after the last level.

    Each level works in the geometry as the findings have corrected it. One that follows a level with a volume gets the
    scan of `renew(state so far, is it the last level)`, in the stated geometry.
    """
    state = start if isinstance(start, Checkpoint) else None
    for number, level in enumerate(levels):
        last = number == len(levels) - 1
        if renew and state is not None:
            has_volume = levels[state.levels_done - 1].solver is not None
            if has_volume and (last or number == state.levels_done):
                scan = renew(state, last)
        if state is not None and number < state.levels_done:
            progress.skip(sum(level_work(level, len(scan))))
            continue
        if state is None:
            assert isinstance(start, Motion)
            volume, motion, findings = _first_level(level, scan, backend, start, findings_type(), progress)
        else:
            # In the memory order of a stored checkpoint, so that a resumed run rounds alike.
            motion = replace(state.motion, modes=np.ascontiguousarray(state.motion.modes))
            findings = findings_type.from_record(state.record)
            volume, motion, findings = _level(number, level, scan, backend, state, motion, findings, progress)
        state = Checkpoint(number + 1, level.grid, volume, motion, findings.to_record())
        if on_checkpoint:
            on_checkpoint(state)
    assert state is not None
    return state


def prepare(level: Level, scan: Scan, backend: Backend) -> Stage:
    support = None
    if level.support is not None:
        grid, mask = level.support
        support = resample(mask.astype(np.float32), grid, level.grid) > 0.5
    projector = backend(binned_geometry(scan.geometry, level.bins), level.grid, level.voxel_offset, support)
    projections = binned_projections(scan.projections, level.bins, level.blur)
    weights = None if scan.weights is None else binned_weights(scan.weights, level.bins, level.blur)
    in_a_ray = scan.facts.get("corrections", {}).get("rays", {}).get("noise", 0.0)
    noise = voxel_noise(in_a_ray, scan.geometry, level.grid) if in_a_ray else 0.0
    return Stage(scan, backend, projector, projections, support, level.blur, weights, noise, level.voxel_offset)


def _first_level(
    level: Level, scan: Scan, backend: Backend, start: Motion, blank: Findings, progress: Progress
) -> tuple[Array, Motion, Findings]:
    """It starts afresh when it has moved the geometry, since its motion has taken up part of that error."""
    findings = blank
    for _ in range(1 + RESTARTS):
        before = findings = replace(blank, alignment=findings.alignment, objective=findings.objective)
        volume, motion, findings = _level(0, level, scan, backend, None, start, before, progress)
        old, new = (aligned(scan, each.alignment).geometry for each in (before, findings))
        pixel = np.linalg.norm(new.column_step, axis=1).mean() * level.bins[1]
        if np.linalg.norm(new.first_pixel - old.first_pixel, axis=1).max() < MOVED * pixel:
            break
        progress.extend(sum(level_work(level, len(scan))))
    return volume, motion, findings


def _level(
    number: int,
    level: Level,
    scan: Scan,
    backend: Backend,
    state: Checkpoint | None,
    motion: Motion,
    findings: Findings,
    progress: Progress,
) -> tuple[Array, Motion, Findings]:
    progress.stopwatch.begin(_stage_name("motion" if level.direct_estimator else level.makes, level))
    stage = prepare(level, aligned(scan, findings.alignment), backend)
    if level.direct_estimator:
        return np.zeros(level.grid.shape, np.float32), *_estimate_directly(
            number, level, stage, motion, findings, progress
        )
    assert level.solver is not None
    spacing = min(level.grid.spacing)
    reconstructing, iterating = level_work(level, len(stage.geometry))
    solver = level.solver(stage.without(parted(len(scan)).held_out) if level.holds_out else stage)
    on_progress = progress.part(reconstructing, _stage_name("volume", level), _stage_name(level.makes, level))
    volume = solver.reconstruct(_first_volume(state, level), motion, on_progress)
    if level.estimator:
        progress.stopwatch.begin(_stage_name("motion", level))
    estimator = level.estimator(stage, volume, motion) if level.estimator else None
    if estimator is None:
        progress.skip(iterating)
        return volume, motion, findings
    on_progress, residuals = progress.part(iterating, _stage_name("motion", level)), []
    for iteration in range(level.iterations):
        volume, residual = estimator.cycle(volume, solver.update)
        residuals.append(residual)
        findings = findings.with_iteration(
            {"level": number, "spacing_mm": spacing, "iteration": iteration, "residual_rms": residual}
        )
        on_progress((iteration + 1) / level.iterations)
        if stalled(residuals, level.stall, level.patience):
            break
    return volume, *estimator.finish(volume, findings)


def _first_volume(state: Checkpoint | None, level: Level) -> Array | None:
    """From a stored checkpoint's memory order. Only the solver holds it, and so can free it."""
    return None if state is None else resample(np.ascontiguousarray(state.volume), state.grid, level.grid)


def _estimate_directly(
    number: int, level: Level, stage: Stage, motion: Motion, findings: Findings, progress: Progress
) -> tuple[Motion, Findings]:
    assert level.direct_estimator is not None
    spacing = min(level.grid.spacing)
    on_progress = progress.part(sum(level_work(level, len(stage.geometry))), _stage_name("motion", level))
    motion, residual, findings = level.direct_estimator(stage, motion, findings)
    on_progress(1)
    return motion, findings.with_iteration(
        {"level": number, "spacing_mm": spacing, "iteration": 0, "residual_rms": residual}
    )


def _stage_name(what: str, level: Level) -> str:
    return f"{what} at {min(level.grid.spacing):.3g} mm"


def stalled(residuals: list[float], stall: float, patience: int) -> bool:
    recent = residuals[-patience - 1 :]
    return len(recent) > patience and all(after >= (1 - stall) * before for before, after in pairwise(recent))
