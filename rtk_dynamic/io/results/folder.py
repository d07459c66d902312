"""The result folder. docs/results.md describes its files."""

import json
import operator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.orientation import SCANNER_AXES, rtk_to_lps
from rtk_dynamic.core.threads import in_parallel
from rtk_dynamic.io.atomic import check_output, whole_file, whole_folder
from rtk_dynamic.io.images.files import read_image, write_image
from rtk_dynamic.io.privacy import PathLike, file_error, naming
from rtk_dynamic.io.tables.writing import write_amplitudes
from rtk_dynamic.methods import method_of
from rtk_dynamic.pipeline.result import Result

from .archives import check_version
from .motion_file import StoredMotion, read_motion_file, write_motion
from .uncertainty_file import read_uncertainty, write_uncertainty

VERSION = 1
VOLUME, STATIC, MOTION, AMPLITUDES, METRICS = "volume.mha", "static.mha", "motion.npz", "amplitudes.csv", "metrics.json"
REPORT, PICTURE, GEOMETRY = "report.html", "before-after.png", "geometry.xml"
UNCERTAINTY = "uncertainty.npz"  # not in every result
DATA_FILES = (VOLUME, STATIC, MOTION, AMPLITUDES, METRICS)
LEFT_BY_FILE_BROWSERS = (".DS_Store", "Thumbs.db", "desktop.ini")


def write_result(result: Result, folder: PathLike, *, overwrite: bool = False) -> None:
    """Write a result folder, whole or not at all.

    Args:
        result: What `reconstruct` gave.
        folder: The folder to make. It may exist if it is empty.
        overwrite: Whether to replace an earlier result. Nothing else is ever replaced.

    Examples:
        >>> rtk_dynamic.write_result(result, "result")
    """
    folder = Path(folder)
    check_destination(folder, overwrite)
    with whole_folder(folder, True) as draft:
        writers = [
            partial(write_motion, draft / MOTION, StoredMotion(result.motion, result.frame_of_reference, result.times)),
            partial(write_image, draft / VOLUME, result.volume, result.grid),
            partial(write_image, draft / STATIC, result.static, result.grid),
        ]
        if result.uncertainty is not None:
            writers.append(partial(write_uncertainty, draft / UNCERTAINTY, result.uncertainty))
        in_parallel(operator.call, writers)  # compressing takes longer than the disk
        write_amplitudes(draft / AMPLITUDES, result.motion, result.times)
        write_metrics(result, draft)


def write_metrics(result: Result, folder: Path) -> None:
    axes = {"patient_axes": result.patient_axes} if result.frame_of_reference == "rtk" else {}
    text = json.dumps(plain({"format_version": VERSION} | result.metrics | axes), indent=2, allow_nan=False)
    with whole_file(folder / METRICS, True) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def read_result(folder: PathLike) -> Result:
    """Read a result folder of this or an earlier release.

    Args:
        folder: What `write_result` or the command `reconstruct` made.

    Returns:
        The volumes, the motion and the metrics.

    Examples:
        >>> rtk_dynamic.write_result(result, "result")
        >>> rtk_dynamic.read_result("result").grid == result.grid
        True
    """
    folder = Path(folder)
    motion, frame_of_reference, times = read_result_motion(folder)
    metrics = read_metrics(folder)
    patient_axes = metrics.pop("patient_axes") if "patient_axes" in metrics else _implied_axes(metrics)
    (volume, grid), (static, static_grid) = read_image(folder / VOLUME), read_image(folder / STATIC)
    uncertainty = read_uncertainty(folder / UNCERTAINTY)
    with naming(folder):
        if static_grid != grid:
            raise InputError(f"{STATIC} and {VOLUME} lie on different grids")
        return Result(
            grid,
            volume,
            static,
            motion,
            times=times,
            frame_of_reference=frame_of_reference,
            patient_axes=patient_axes,
            metrics=metrics,
            uncertainty=uncertainty,
        )


def _implied_axes(metrics: dict[str, Any]) -> Array | None:
    """The first release stored no axes, and in RTK's no position. It did store the kind of scan."""
    facts = metrics.get("scan")
    is_xvi = isinstance(facts, dict) and facts.get("kind") == "Elekta XVI"
    return rtk_to_lps("HFS", SCANNER_AXES["elekta"]) if is_xvi else None


def read_result_motion(folder: Path) -> StoredMotion:
    """The motion of a result, without its volumes."""
    if not (folder / MOTION).is_file():
        raise file_error(folder, f"not a result folder: it has no {MOTION}" if folder.exists() else "no such folder")
    return read_motion_file(folder / MOTION)


def read_metrics(folder: Path) -> dict[str, Any]:
    with naming(folder / METRICS):
        try:
            metrics = json.loads((folder / METRICS).read_bytes())
        except ValueError as error:
            raise InputError(f"the JSON is cut or damaged ({error})") from error
        check_version(metrics.pop("format_version", None) if isinstance(metrics, dict) else None, VERSION)
    return metrics


def is_result(folder: Path) -> bool:
    return all((folder / name).is_file() for name in DATA_FILES)


def check_destination(folder: Path, overwrite: bool) -> None:
    """Refuse a folder in which writing a result would destroy anything but, on request, an earlier result."""
    with naming(folder):
        entries = entries_of(folder)
        if entries and MOTION not in entries:
            raise InputError("exists and is not a result, so it is never overwritten; choose another folder")
        if entries and not overwrite:
            raise InputError("a result exists already; --overwrite replaces it")
        if entries - _own_files(folder, entries):
            raise InputError("holds files that are no part of a result, and overwriting would delete them; move them")
        folder.parent.mkdir(parents=True, exist_ok=True)
    check_output(folder, True, folder=True)


def _own_files(folder: Path, entries: set[str]) -> set[str]:
    """A geometry is the user's file, unless the result's method writes one."""
    own = {*DATA_FILES, UNCERTAINTY, REPORT, PICTURE}
    method = method_of(read_metrics(folder)) if {GEOMETRY, METRICS} <= entries else None
    return own | {GEOMETRY} if method and method.corrects_geometry else own


def entries_of(folder: Path) -> set[str]:
    """The names in a folder, if there is one, that somebody may care about."""
    return {entry.name for entry in folder.iterdir()}.difference(LEFT_BY_FILE_BROWSERS) if folder.is_dir() else set()


def plain(value: Any) -> Any:
    """A value as strict JSON holds it: NumPy's types become Python's, and NaN and infinity become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
