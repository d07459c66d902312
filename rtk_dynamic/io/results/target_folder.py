"""The target folder. docs/target.md describes its files."""

import csv
import json
from pathlib import Path

import numpy as np

from rtk_dynamic.analysis.target import Target
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.io.atomic import check_output, whole_folder
from rtk_dynamic.io.images.files import read_image, write_image
from rtk_dynamic.io.privacy import PathLike, file_error, naming
from rtk_dynamic.io.tables.writing import axis_columns, write_columns
from rtk_dynamic.io.text import read_text

from .archives import check_version
from .folder import REPORT, entries_of, plain

VERSION = 1
SUMMARY, TRACK, MASK, ITV = "target.json", "track.csv", "target.mha", "itv.mha"
# Other keys are statistics.
_FIELDS = ("name", "frame_of_reference", "warnings", "bone_match", "target_match", "sources")


def write_target(target: Target, folder: PathLike, *, overwrite: bool = False) -> None:
    """Write a target folder, whole or not at all.

    Args:
        target: What `locate_target` or `follow_target` gave.
        folder: The folder to make. It may exist if it is empty.
        overwrite: Whether to replace an earlier target folder. Nothing else is ever replaced.

    Examples:
        >>> rtk_dynamic.write_target(rtk_dynamic.follow_target(result, point=[-80, 12, -28], radius=6), "target")
    """
    check_target_destination(Path(folder), overwrite)
    with whole_folder(folder, True) as draft:
        write_target_files(target, draft)


def write_target_files(target: Target, folder: Path) -> None:
    """Into an existing folder."""
    write_image(folder / MASK, target.mask, target.grid)
    write_image(folder / ITV, target.itv, target.grid)
    for number, mask in enumerate(target.margins.values()):
        write_image(folder / _margin_file(number), mask, target.grid)
    columns = {"frame": list(range(len(target.centres)))} | axis_columns("", target.centres)
    if target.deviations is not None:
        columns |= axis_columns("sd_", target.deviations)
    if target.times is not None:
        columns["time_s"] = target.times.round(6).tolist()
    write_columns(folder / TRACK, columns)
    summary = {"format_version": VERSION} | {name: getattr(target, name) for name in _FIELDS}
    summary |= {"margins": list(target.margins)} | target.statistics
    (folder / SUMMARY).write_text(json.dumps(plain(summary), indent=2, allow_nan=False) + "\n", encoding="utf-8")


def read_target(folder: PathLike) -> Target:
    """Read a target folder of this or an earlier release.

    Args:
        folder: What `write_target` or the command `target` made.

    Returns:
        The target, with its path to 0.0001 mm.

    Examples:
        >>> rtk_dynamic.write_target(rtk_dynamic.follow_target(result, point=[-80, 12, -28], radius=6), "target")
        >>> rtk_dynamic.read_target("target").centres.shape
        (48, 3)
    """
    folder = Path(folder)
    summary = _read_summary(folder)
    mask, grid = read_image(folder / MASK)
    centres, deviations, times = _read_track(folder / TRACK)
    fields = {name: summary.pop(name, None) for name in _FIELDS}
    margins = {name: _read_mask(folder / _margin_file(k), grid) for k, name in enumerate(summary.pop("margins"))}
    with naming(folder):
        return Target(
            grid=grid,
            mask=mask,
            itv=_read_mask(folder / ITV, grid),
            centres=centres,
            deviations=deviations,
            times=times,
            margins=margins,
            statistics=summary,
            **fields,
        )


def check_target_destination(folder: Path, overwrite: bool) -> None:
    """Refuse a folder in which writing would destroy anything but, on request, an earlier target."""
    with naming(folder):
        if entries := entries_of(folder):
            if SUMMARY not in entries:
                raise InputError("exists and is not a target folder, so it is never overwritten; choose another")
            if not overwrite:
                raise InputError("a target folder exists already; --overwrite replaces it")
            if entries - {REPORT, *data_files(len(entries))}:
                raise InputError("holds other files too, and overwriting would delete them; move them")
        folder.parent.mkdir(parents=True, exist_ok=True)
    check_output(folder, True, folder=True)


def data_files(margins: int) -> list[str]:
    """The files of a target with so many margins."""
    return [SUMMARY, TRACK, MASK, ITV, *map(_margin_file, range(margins))]


def _margin_file(number: int) -> str:
    """Numbered, since a structure's name may be anything."""
    return f"margin-{number}.mha"


def _read_summary(folder: Path) -> dict:
    if not (folder / SUMMARY).is_file():
        raise file_error(folder, f"not a target folder: it has no {SUMMARY}" if folder.exists() else "no such folder")
    with naming(folder / SUMMARY):
        text = read_text(folder / SUMMARY)
        try:
            summary = json.loads(text)
        except ValueError as error:
            raise InputError(f"the JSON is cut or damaged ({error})") from error
        check_version(summary.pop("format_version", None) if isinstance(summary, dict) else None, VERSION)
        summary.setdefault("sources", {})
        kinds = {"name": str, "frame_of_reference": str, "warnings": list, "margins": list, "sources": dict}
        for key, kind in kinds.items():
            if not isinstance(summary.get(key), kind):
                raise InputError(f"its {key} is missing or damaged")
    return summary


def _read_mask(path: Path, grid: Grid) -> Array:
    mask, own_grid = read_image(path)
    if own_grid != grid:
        raise file_error(path, f"lies on another grid than {MASK}")
    return mask


def _read_track(path: Path) -> tuple[Array, Array | None, Array | None]:
    """The centres, their deviations and the times."""
    with naming(path):
        header, *rows = csv.reader(read_text(path).splitlines())
        try:
            columns = dict(zip(header, np.array(rows, float).T, strict=True))
            centres = np.column_stack([columns[axis] for axis in "xyz"])
            deviations = np.column_stack([columns[f"sd_{axis}"] for axis in "xyz"]) if "sd_x" in columns else None
        except (KeyError, ValueError):
            raise InputError("is cut or damaged") from None
    return centres, deviations, columns.get("time_s")
