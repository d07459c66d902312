"""From a scan to a result."""

import textwrap
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .core.errors import InputError
from .core.grid import Grid
from .core.imager import Imager
from .core.scan import Scan
from .core.threads import using_threads
from .corrections.choice import Choice, parsed
from .methods import chosen_method, methods
from .motion.model import Motion
from .pipeline.checkpoint import Checkpoint
from .pipeline.correcting import Corrector, correct_projections, corrector_for
from .pipeline.cost import (
    PREPARING,
    CorrectionWork,
    Progress,
    check_memory,
    file_work,
    level_work,
    memory_bytes,
    total_work,
)
from .pipeline.loop import run_levels
from .pipeline.options import Image, Options
from .pipeline.result import Result
from .pipeline.run import run_schedule
from .pipeline.schedule import Request, Schedule
from .pipeline.speed import seconds_for
from .projectors.backends import backend_named
from .reconstruction.units import attenuation_for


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

    Args:
        scan: The projections and their geometry, as `read_scan` gives them.
        preset: "thorax", "tomosynthesis", "rigid", "optical-flow" or "known-motion". By default it is "thorax", or
            "known-motion" if a `motion` is given.
        spacing: The output's voxel size in mm: one number, or x, y, z. By default the preset chooses.
        size: The number of voxels along x, y and z. By default they cover the field of view.
        origin: The centre of the first voxel in mm. By default the volume is centred.
        quality: "standard", or "fast" to give up some accuracy for time.
        method: The solver of the final volume: "sart", "sirt", "lsqr" or "fdk". By default the preset's.
        corrections: "auto", "none" or the names of effects. By default all that the scan's `beam` allows.
            "none" also keeps a level of air that is not 0.
        imager: What a site knows of its own beam and panel. By default that is assumed or fitted.
        backend: The projectors: "fused", "rtk" or "rtk-cuda".
        threads: The number of cores to use. By default all.
        progress: It is called often with the fraction done and the stage's name. An exception from it ends the run.
        resume: What `on_checkpoint` last got in an unfinished run with the same arguments.
        on_checkpoint: It gets an opaque object after each level.
        **options: The preset's own. None stands for the default.

    Returns:
        The volume in its reference state, the motion, the volume without it, and metrics with any warnings.

    Examples:
        >>> result = rtk_dynamic.reconstruct(scan, spacing=16, size=(24, 16, 18), quality="fast", relaxed_modes=1)
        >>> result.volume.shape, result.motion.names
        ((18, 16, 24), ('breathing',))
    """
    settings: dict[str, Any] = {"preset": preset, "spacing": spacing, "size": size, "origin": origin}
    settings |= {"quality": quality, "method": method, "backend": backend} | options
    with using_threads(threads):
        projectors, meter = backend_named(backend), Progress(1, progress)
        schedule, corrector = _corrected_schedule(scan, corrections, imager, settings, meter)
        result = run_schedule(schedule, corrector, projectors, meter, resume, on_checkpoint)
    grid = result.grid
    used = {
        "preset": chosen_method(preset, options).name,
        "spacing": grid.spacing,
        "size": grid.size,
        "origin": grid.origin,
    }
    used["corrections"] = list(corrector.effects) if corrector else "none"
    result.metrics["settings"] = {name: _described(value) for name, value in (settings | used).items()}
    result.metrics["timings"] = meter.stopwatch.timings()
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

    Doubts about the motion are given as Python warnings.

    Args:
        scan: The projections and their geometry.
        volume: Attenuation per mm, or Hounsfield units, which are converted. It must hold all that the rays cross.
        grid: Where the volume's voxels lie.
        corrections: As in `reconstruct`.
        imager: As in `reconstruct`.
        backend: As in `reconstruct`.
        threads: As in `reconstruct`.
        progress: As in `reconstruct`.
        **settings: `quality`, and the options of the preset thorax.

    Returns:
        The motion, with one frame for each view.

    Examples:
        >>> motion = rtk_dynamic.estimate_motion(scan, result.volume, result.grid, quality="fast")
        >>> len(motion)
        48
    """
    with using_threads(threads):
        settings = {"spacing": grid.spacing, "reference": (volume, grid)} | settings | {"align": False}
        scan = correct_projections(scan, corrections=corrections, imager=imager, backend=backend)
        schedule = _schedule(scan, corrections, backend=backend, **settings)
        levels = [level for level in schedule.levels if level.estimator]
        meter = Progress(sum(sum(level_work(level, len(scan))) for level in levels), progress)
        state = run_levels(schedule.scan, backend_named(backend), levels, schedule.motion, meter, schedule.findings)
    meter.finish()
    for warning in (*schedule.warnings, *state.record["warnings"]):
        warnings.warn(warning, stacklevel=2)
    return state.motion


def plan(
    scan: Scan, *, corrections: Choice = None, imager: Imager | None = None, threads: int | None = None, **settings: Any
) -> Plan:
    """What `reconstruct` would do with the same settings."""
    with using_threads(threads):
        backend = backend_named(settings.get("backend", "fused"))
        corrector = corrector_for(scan, corrections, imager, backend, settings.get("quality") == "fast")
        schedule = _schedule(corrector.scan if corrector else scan, corrections, **settings)
        work = corrector.work if corrector else CorrectionWork(0)
        seconds = seconds_for(
            work.first + work.after_first(schedule) + total_work(schedule) + file_work(schedule), backend
        )
    memory = memory_bytes(schedule, corrector is not None)
    return Plan(schedule.grid, memory, seconds, (*schedule.scan.warnings, *schedule.warnings))


def _corrected_schedule(
    scan: Scan, corrections: Choice, imager: Imager | None, settings: dict[str, Any], meter: Progress
) -> tuple[Schedule, Corrector | None]:
    """The schedule after the first estimate of the measurement. The meter then knows what is still to come."""
    corrector = corrector_for(
        scan, corrections, imager, backend_named(settings["backend"]), settings["quality"] == "fast"
    )
    schedule = _schedule(corrector.scan if corrector else scan, corrections, **settings)
    check_memory(memory_bytes(schedule, corrector is not None), schedule.grid)
    work = corrector.work if corrector else CorrectionWork(0)
    meter.expect(work.first + work.after_first(schedule) + total_work(schedule))
    if corrector:  # the settings have passed; now the support is estimated from better projections
        corrected = corrector.first(schedule.motion, meter)
        meter.stopwatch.begin(PREPARING)
        schedule = _schedule(corrected, corrections, **settings)
        meter.expect(work.after_first(schedule) + total_work(schedule))
    return schedule, corrector


def _schedule(
    scan: Scan,
    corrections: Choice,
    preset: str | None = None,
    spacing: ArrayLike | None = None,
    size: ArrayLike | None = None,
    origin: ArrayLike | None = None,
    quality: str = "standard",
    backend: str = "fused",
    **options: Any,
) -> Schedule:
    if quality not in ("standard", "fast"):
        raise InputError(f"quality must be standard or fast, not {quality!r}")
    request = Request(scan, backend_named(backend), spacing, size, origin, quality == "fast", parsed(corrections) != ())
    method = chosen_method(preset, options)
    volumes, conversions = _volumes_as_attenuation(scan, method.options, options)
    schedule = method.schedule(request, options | volumes)
    return replace(schedule, warnings=[*schedule.warnings, *conversions])


def _volumes_as_attenuation(
    scan: Scan, declared: type[Options], options: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """The options that are volumes of attenuation, in the scan's units, and what was done to them."""
    volumes, conversions = {}, []
    for name, kind, *_ in declared.declared():
        if isinstance(kind, Image) and not kind.labels and options.get(name) is not None:
            given, grid = kind.checked(name, options[name])
            volume, done = attenuation_for(scan, given, grid, f"{name} volume")
            volumes[name] = volume, grid
            conversions += done
    return volumes, conversions


def _described(value: Any) -> Any:
    """A setting as a JSON value. Arrays and objects are only noted."""
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, tuple | list) and len(value) <= 12:
        return [_described(item) for item in value]
    return value.item() if isinstance(value, np.generic) else "given"


def _options_help() -> str:
    """Each preset's options, as further sections of a docstring."""
    lines = []
    for name, method in methods().items():
        lines += ["", f"    Options of the preset {name}:"]
        for option in method.options.declared():
            text = f"{option.name}: {option.help}"
            lines += textwrap.wrap(text, 120, initial_indent=8 * " ", subsequent_indent=12 * " ")
    return "\n".join(lines) + "\n"


reconstruct.__doc__ = (reconstruct.__doc__ or "").rstrip(" ") + _options_help()
