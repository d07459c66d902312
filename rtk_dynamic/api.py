"""From a scan to a result."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid, resample
from rtk_dynamic.core.imager import Imager
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.core.threads import thread_count, using_threads
from rtk_dynamic.corrections.choice import Choice
from rtk_dynamic.methods import options_of, schedule_of
from rtk_dynamic.motion.model import Motion, still
from rtk_dynamic.pipeline.checkpoint import Checkpoint
from rtk_dynamic.pipeline.correcting import Corrector, correct_projections, corrector_for
from rtk_dynamic.pipeline.cost import (
    WORK_A_SECOND,
    CorrectionWork,
    Progress,
    check_memory,
    level_work,
    memory_bytes,
    pass_work,
    total_work,
)
from rtk_dynamic.pipeline.loop import prepare, run_levels
from rtk_dynamic.pipeline.methods import with_method
from rtk_dynamic.pipeline.residuals import in_batches
from rtk_dynamic.pipeline.result import Result
from rtk_dynamic.pipeline.schedule import Request, Schedule, Stage
from rtk_dynamic.projectors.backends import backend_named
from rtk_dynamic.reconstruction.metrics import gradient_norm, rms, smallest_jacobian


@dataclass(frozen=True)
class Plan:
    """What a reconstruction would yield and roughly take."""

    grid: Grid
    memory_bytes: int
    seconds: float
    warnings: tuple[str, ...]


def reconstruct(
    scan: Scan,
    *,
    preset: str | None = None,
    spacing: ArrayLike | None = None,
    size: ArrayLike | None = None,
    origin: ArrayLike | None = None,
    quality: str = "standard",
    method: str | None = None,
    corrections: Choice = None,
    imager: Imager | None = None,
    backend: str = "fused",
    threads: int | None = None,
    progress: Callable[[float, str], None] | None = None,
    resume: Checkpoint | None = None,
    on_checkpoint: Callable[[Checkpoint], None] | None = None,
    **options: Any,
) -> Result:
    """A sharp volume and its motion, from one scan.

    `spacing` (mm), `size` and `origin` (mm) are the output grid's, each in the order x, y, z; by default it is centred
    and covers the field of view. `preset` is "thorax" unless a `motion` is given, and further `options` go to it.
    `corrections` is "auto", "none" or the names of effects; by default all that the scan's `beam` allows are corrected.
    `imager` states what a site knows of its own beam and panel.
    `progress(fraction, stage)` is called often, and an exception from it ends the run.
    """
    settings: dict[str, Any] = {"preset": preset, "spacing": spacing, "size": size, "origin": origin}
    settings |= {"quality": quality, "method": method, "backend": backend} | options
    with using_threads(threads):
        corrector = corrector_for(scan, corrections, imager, backend_named(backend))
        schedule = _schedule(corrector.scan if corrector else scan, **settings)
        check_memory(memory_bytes(schedule, corrector is not None), schedule.grid)
        work = corrector.work if corrector else CorrectionWork(0)
        meter = Progress(work.first + work.after_first(schedule) + total_work(schedule), progress)
        if corrector:  # the settings have passed; now the matter is surveyed in better projections
            schedule = _schedule(corrector.first(schedule.motion, meter), **settings)
            meter.expect(work.after_first(schedule) + total_work(schedule))
        result = _run(schedule, corrector, backend, meter, resume, on_checkpoint)
    grid = result.grid
    used = {"preset": _preset_name(preset, options), "spacing": grid.spacing, "size": grid.size, "origin": grid.origin}
    used["corrections"] = list(corrector.effects) if corrector else "none"
    result.metrics["settings"] = {name: _described(value) for name, value in (settings | used).items()}
    return result


def estimate_motion(
    scan: Scan,
    volume: ArrayLike,
    grid: Grid,
    *,
    corrections: Choice = None,
    imager: Imager | None = None,
    backend: str = "fused",
    threads: int | None = None,
    progress: Callable[[float, str], None] | None = None,
    **settings: Any,
) -> Motion:
    """The motion that takes a given reference volume [z, y, x] to every view of a scan, by P-DVC alone.

    The settings are those of `reconstruct`. Doubts are given as Python warnings.
    """
    with using_threads(threads):
        settings = {"spacing": grid.spacing, "reference": (volume, grid)} | settings
        scan = correct_projections(scan, corrections=corrections, imager=imager, backend=backend)
        schedule = _schedule(scan, backend=backend, **settings)
        levels = [level for level in schedule.levels if level.estimator]
        meter = Progress(sum(sum(level_work(level, len(scan))) for level in levels), progress)
        state = run_levels(schedule.scan, backend_named(backend), levels, schedule.motion, meter)
    meter.finish()
    for doubt in (*schedule.warnings, *state.record["warnings"]):
        warnings.warn(doubt, stacklevel=2)
    return state.motion


def plan(
    scan: Scan, *, corrections: Choice = None, imager: Imager | None = None, threads: int | None = None, **settings: Any
) -> Plan:
    """What `reconstruct` would do with the same settings."""
    with using_threads(threads):
        corrector = corrector_for(scan, corrections, imager, backend_named(settings.get("backend", "fused")))
        schedule = _schedule(corrector.scan if corrector else scan, **settings)
        work = corrector.work if corrector else CorrectionWork(0)
        seconds = (work.first + work.after_first(schedule) + total_work(schedule)) / WORK_A_SECOND / thread_count()
    memory = memory_bytes(schedule, corrector is not None)
    return Plan(schedule.grid, memory, seconds, (*schedule.scan.warnings, *schedule.warnings))


def _preset_name(preset: str | None, options: dict[str, Any]) -> str:
    return preset or ("known-motion" if options.get("motion") is not None else "thorax")


def _schedule(
    scan: Scan,
    preset: str | None = None,
    spacing: ArrayLike | None = None,
    size: ArrayLike | None = None,
    origin: ArrayLike | None = None,
    quality: str = "standard",
    method: str | None = None,
    backend: str = "fused",
    **options: Any,
) -> Schedule:
    if quality not in ("standard", "fast"):
        raise InputError(f"quality must be standard or fast, not {quality!r}")
    request = Request(scan, backend_named(backend), spacing, size, origin, quality == "fast")
    given = {name: value for name, value in options.items() if value is not None}
    name = _preset_name(preset, options)
    if method is not None and "method" in options_of(name):  # its other levels depend on the method
        return schedule_of(name, request, given | {"method": method})
    schedule = schedule_of(name, request, given)
    if method is None:
        return schedule
    *coarse, last = schedule.levels
    return replace(schedule, levels=[*coarse, with_method(last, method)])


def _run(
    schedule: Schedule,
    corrector: Corrector | None,
    backend_name: str,
    progress: Progress,
    resume: Checkpoint | None,
    on_checkpoint: Callable[[Checkpoint], None] | None,
) -> Result:
    scan, grid, backend = schedule.scan, schedule.grid, backend_named(backend_name)
    renew = partial(corrector.renewed, progress=progress) if corrector and corrector.work.renewal else None
    start = resume or schedule.motion
    moving = static = run_levels(scan, backend, schedule.levels, start, progress, on_checkpoint, renew)
    scan = corrector.scan if corrector and renew else scan
    if len(moving.motion.modes):
        static = run_levels(scan, backend, schedule.static_levels, still(len(scan)), progress)
    stage, states = prepare(schedule.levels[-1], scan, backend), {"before": static, "after": moving}
    by_frame = {
        when: _residual_by_frame(stage, state, progress.part(pass_work(stage.grid, len(scan)), "residuals"))
        for when, state in states.items()
    }
    volumes = {when: _on_output_grid(state.volume, state.grid, grid) for when, state in states.items()}
    metrics = {
        "residual_rms": {when: rms(values) for when, values in by_frame.items()},
        "residual_rms_by_frame": by_frame,
        "gradient_norm": {when: gradient_norm(volume, grid) for when, volume in volumes.items()},
        "smallest_jacobian": smallest_jacobian(moving.motion),
        **moving.record,
        "warnings": [*scan.warnings, *schedule.warnings, *moving.record["warnings"]],
        "scan": {name: fact for name, fact in scan.facts.items() if name != "corrections"},
        **({"corrections": scan.facts["corrections"]} if "corrections" in scan.facts else {}),
        "versions": {name: version(name) for name in ("rtk-dynamic", "numpy", "scipy", "numba", "itk")},
    }
    progress.finish()
    return Result(
        grid,
        volumes["after"],
        volumes["before"],
        moving.motion,
        times=scan.times,
        frame_of_reference=scan.frame_of_reference,
        metrics=metrics,
    )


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


def _described(value: Any) -> Any:
    """A setting as a JSON value. Arrays and objects are only noted."""
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, tuple | list) and len(value) <= 12:
        return [_described(item) for item in value]
    return value.item() if isinstance(value, np.generic) else "given"
