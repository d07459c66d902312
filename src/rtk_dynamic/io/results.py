"""The result folder. docs/results.md describes its files."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..pipeline.result import Result
from .archives import check_version
from .atomic import whole_folder
from .images import read_image, write_image
from .motion_file import StoredMotion, read_motion, write_motion
from .privacy import private_path
from .tables import write_amplitudes

VERSION = 1
VOLUME, STATIC, MOTION, AMPLITUDES, METRICS = "volume.mha", "static.mha", "motion.npz", "amplitudes.csv", "metrics.json"
REPORT, PICTURE = "report.html", "before-after.png"
DATA_FILES = (VOLUME, STATIC, MOTION, AMPLITUDES, METRICS)
LEFT_BY_FILE_BROWSERS = (".DS_Store", "Thumbs.db", "desktop.ini")


def write_result(result: Result, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a result folder, whole or not at all. `overwrite` replaces an earlier result, and nothing else."""
    folder = Path(folder)
    check_destination(folder, overwrite)
    with whole_folder(folder, True) as draft:
        write_image(draft / VOLUME, result.volume, result.grid)
        write_image(draft / STATIC, result.static, result.grid)
        write_motion(draft / MOTION, StoredMotion(result.motion, result.frame_of_reference, result.times))
        write_amplitudes(draft / AMPLITUDES, result.motion, result.times)
        text = json.dumps({"format_version": VERSION} | plain(result.metrics), indent=2, allow_nan=False)
        (draft / METRICS).write_text(text + "\n", encoding="utf-8")


def read_result(folder: str | PathLike[str]) -> Result:
    """Read a result folder."""
    folder = Path(folder)
    motion, frame_of_reference, times = read_result_motion(folder)
    metrics = read_metrics(folder)
    (volume, grid), (static, static_grid) = read_image(folder / VOLUME), read_image(folder / STATIC)
    try:
        if static_grid != grid:
            raise InputError(f"{STATIC} and {VOLUME} lie on different grids")
        return Result(grid, volume, static, motion, times=times, frame_of_reference=frame_of_reference, metrics=metrics)
    except InputError as error:
        raise InputError(f"{private_path(folder)}: {error}") from error


def read_result_motion(folder: Path) -> StoredMotion:
    """The motion of a result, without its volumes."""
    if not (folder / MOTION).is_file():
        cause = f"not a result folder: it has no {MOTION}" if folder.exists() else "there is no such folder"
        raise InputError(f"{private_path(folder)}: {cause}")
    return read_motion(folder / MOTION)


def read_metrics(folder: Path) -> dict[str, Any]:
    name = private_path(folder / METRICS)
    try:
        metrics = json.loads((folder / METRICS).read_bytes())
        check_version(metrics.pop("format_version", None) if isinstance(metrics, dict) else None, VERSION)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{name}: cut or damaged JSON ({error})") from error
    return metrics


def is_result(folder: Path) -> bool:
    return all((folder / name).is_file() for name in DATA_FILES)


def check_destination(folder: Path, overwrite: bool) -> None:
    """Refuse a folder in which writing a result would destroy anything but, on request, an earlier result."""
    name = private_path(folder)
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{name}: is a file, but a result is a folder")
    entries = {entry.name for entry in folder.iterdir()}.difference(LEFT_BY_FILE_BROWSERS)
    if not entries:
        return
    if MOTION not in entries:
        raise InputError(f"{name}: exists and is not a result, so it is never overwritten; choose another folder")
    if not overwrite:
        raise InputError(f"{name}: a result exists already; --overwrite replaces it")
    if others := entries.difference(DATA_FILES, (REPORT, PICTURE)):
        raise InputError(f"{name}: overwriting would delete {min(others)}, which is no part of a result; move it first")


def plain(value: Any) -> Any:
    """A value as strict JSON holds it: NumPy's types become Python's, and NaN and infinity become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
