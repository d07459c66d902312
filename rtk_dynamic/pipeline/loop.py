"""The multiscale loop: at each scale, volume and motion in turn until the residual stalls."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import resample
from rtk_dynamic.core.pyramid import binned_geometry, binned_projections, binned_weights
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.projectors.interface import Backend
from rtk_dynamic.reconstruction.weights import voxel_noise

from .checkpoint import Checkpoint
from .cost import Progress, level_work
from .findings import Findings
from .schedule import Level, Stage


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

    Each level that follows one with a volume gets the scan of `renew(state so far, is it the last level)`.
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
            motion, findings = start, findings_type()
        else:
            # In the memory order of a stored checkpoint, so that a resumed run rounds alike.
            motion = replace(state.motion, modes=np.ascontiguousarray(state.motion.modes))
            findings = findings_type.from_record(state.record)
        progress.stopwatch.begin(_stage_name("motion" if level.direct_estimator else level.makes, level))
        stage = prepare(level, scan, backend)
        if level.direct_estimator:
            volume = np.zeros(level.grid.shape, np.float32)
            motion, findings = _estimate_directly(number, level, stage, motion, findings, progress)
        else:
            volume, motion, findings = _alternate(number, level, stage, state, motion, findings, progress)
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
    return Stage(backend, projector, projections, support, level.blur, weights, noise, level.voxel_offset)


def _alternate(
    number: int,
    level: Level,
    stage: Stage,
    state: Checkpoint | None,
    motion: Motion,
    findings: Findings,
    progress: Progress,
) -> tuple[Array, Motion, Findings]:
    assert level.solver is not None
    spacing = min(level.grid.spacing)
    reconstructing, iterating = level_work(level, len(stage.geometry))
    solver = level.solver(stage)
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
        motion, residual = estimator.step(volume)
        volume = solver.update(volume, motion)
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
