"""From a schedule to a result."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.metadata import version

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid, resample
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.motion.model import still
from rtk_dynamic.motion.uncertainty import Uncertainty
from rtk_dynamic.projectors.interface import Backend
from rtk_dynamic.reconstruction.metrics import gradient_norm, rms, smallest_jacobian

from .alignment import aligned, alignment_warnings
from .checkpoint import Checkpoint
from .correcting import Corrector
from .cost import Progress, pass_work, uncertainty_work
from .loop import prepare, run_levels
from .residuals import in_batches
from .result import Result
from .schedule import STILL, Schedule, Stage
from .upright import orientation_warnings

WORSE = 1.05  # times the static residual; chosen, to allow for the blur of interpolating a moved volume
OLD_CHECKPOINT = (
    "The checkpoint is from an earlier release, and does not say in which geometry its motion was found. "
    "So the search was repeated."
)


def run_schedule(
    schedule: Schedule,
    corrector: Corrector | None,
    backend: Backend,
    progress: Progress,
    resume: Checkpoint | None,
    on_checkpoint: Callable[[Checkpoint], None] | None,
) -> Result:
    """The levels with motion, those without, and the measures by which the two compare."""
    scan, grid = schedule.scan, schedule.grid
    renew = partial(corrector.renewed, progress=progress) if corrector and corrector.work.renewal else None
    if resume and schedule.aligns and "alignment" not in resume.record:
        resume, schedule = None, replace(schedule, warnings=[*schedule.warnings, OLD_CHECKPOINT])
    start = resume or schedule.motion
    moving = static = run_levels(
        scan, backend, schedule.levels, start, progress, schedule.findings, on_checkpoint, renew
    )
    alignment, verdict = (moving.record.get(name) for name in ("alignment", "verdict"))
    scan = aligned(corrector.scan if corrector and renew else scan, alignment)
    if len(moving.motion.modes):
        static = run_levels(scan, backend, schedule.static_levels, still(len(scan)), progress)
    progress.stopwatch.begin("residuals")
    stage, states = prepare(schedule.levels[-1], scan, backend), {"before": static, "after": moving}
    work = pass_work(stage.grid, len(scan))
    by_frame = {
        when: _residual_by_frame(stage, state, progress.part(work if when == "after" else STILL * work, "residuals"))
        for when, state in states.items()
    }
    volumes = {when: _on_output_grid(state.volume, state.grid, grid) for when, state in states.items()}
    residual, jacobian = {when: rms(values) for when, values in by_frame.items()}, smallest_jacobian(moving.motion)
    metrics = {
        "residual_rms": residual,
        "residual_rms_by_frame": by_frame,
        "gradient_norm": {when: gradient_norm(volume, grid) for when, volume in volumes.items()},
        "smallest_jacobian": jacobian,
        **moving.record,
        "warnings": [*scan.warnings, *schedule.warnings, *moving.record["warnings"], *_warnings(residual, jacobian)],
        "scan": {name: fact for name, fact in scan.facts.items() if name != "corrections"},
        **({"corrections": scan.facts["corrections"]} if "corrections" in scan.facts else {}),
        "versions": {name: version(name) for name in ("rtk-dynamic", "numpy", "scipy", "numba", "itk")},
    }
    uncertainty = _uncertainty(schedule, scan, backend, moving, progress)
    progress.finish()
    result = Result(
        grid,
        volumes["after"],
        volumes["before"],
        moving.motion,
        times=scan.times,
        frame_of_reference=scan.frame_of_reference,
        patient_axes=scan.patient_axes,
        metrics=metrics,
        uncertainty=uncertainty,
    )
    result.metrics["warnings"] += alignment_warnings(alignment, bool(verdict and verdict["motion"] == "found"))
    result.metrics["warnings"] += orientation_warnings(result)
    return result


def _warnings(residual: dict[str, float], jacobian: float) -> list[str]:
    """What speaks against any motion, whether it was found or given."""
    warnings = []
    if residual["after"] > WORSE * residual["before"]:
        warnings.append(
            f"The motion fits the projections worse than none: the residual rises from {residual['before']:.3g} to "
            f"{residual['after']:.3g}. If it was given, check its direction, its axes and the order of its frames."
        )
    if jacobian <= 0:
        warnings.append(
            f"The motion folds: its Jacobian falls to {jacobian:.2f}. Tracks and frames are unreliable where it does."
        )
    return warnings


def _uncertainty(
    schedule: Schedule, scan: Scan, backend: Backend, state: Checkpoint, progress: Progress
) -> Uncertainty | None:
    if schedule.uncertainty is None:
        return None
    level = schedule.last_search
    progress.part(uncertainty_work(schedule), "uncertainty")
    volume = resample(state.volume, state.grid, level.grid)
    findings = schedule.findings.from_record(state.record)
    return schedule.uncertainty(prepare(level, scan, backend), volume, state.motion, findings)


def _residual_by_frame(stage: Stage, state: Checkpoint, on_progress: Callable[[float], None]) -> list[float]:
    volume, found = resample(state.volume, state.grid, stage.grid), []
    for images in in_batches(stage.projector, stage.projections, volume, state.motion):
        found += [rms(image) for image in images]
        on_progress(len(found) / len(state.motion))
    return found


def _on_output_grid(volume: Array, source: Grid, target: Grid) -> Array:
    """Beyond the solvers' grid there is only air."""
    values = np.array(resample(volume, source, target), order="C")
    for axis in range(3):
        index = (target.coordinates(axis) - source.origin[axis]) / source.spacing[axis]
        values.swapaxes(0, 2 - axis)[(index < -0.5) | (index > source.size[axis] - 0.5)] = 0
    return values
