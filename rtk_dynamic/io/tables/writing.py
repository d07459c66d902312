"""The CSV files that we write: tracks, amplitudes and summaries."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.io.atomic import whole_file
from rtk_dynamic.motion.model import Motion


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write or replace a UTF-8 table with commas."""
    with whole_file(path, True) as draft, open(draft, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


def write_tracks(
    path: Path,
    tracks: Array,
    deviations: Array | None = None,
    *,
    times: Array | None = None,
    names: Sequence[str] | None = None,
) -> None:
    """Positions [frame, point, xyz] in mm, one row for each frame and point.

    Their standard deviations, the frames' times in seconds and the points' names follow, where they are given.
    """
    frames, points = np.indices(tracks.shape[:2]).reshape(2, -1)
    columns = {"frame": frames.tolist(), "point": points.tolist()} | axis_columns("", tracks)
    if deviations is not None:
        columns |= axis_columns("sd_", deviations)
    if times is not None:
        columns["time_s"] = times[frames].round(6).tolist()
    if names is not None:
        columns["name"] = [names[point] for point in points]
    write_columns(path, columns)


def axis_columns(prefix: str, vectors: Array) -> dict[str, list]:
    """Vectors [..., xyz] in mm as three columns."""
    values = np.round(vectors, 4).reshape(-1, 3)
    return {prefix + letter: values[:, axis].tolist() for axis, letter in enumerate("xyz")}


def write_columns(path: Path, columns: dict[str, list]) -> None:
    write_table(path, list(columns), zip(*columns.values(), strict=True))


def write_amplitudes(path: Path, motion: Motion, times: Array | None) -> None:
    """One row a frame and one column a mode, with the time in seconds where it is known."""
    names = motion.names if times is None else ("time_s", *motion.names)
    columns = motion.amplitudes if times is None else np.column_stack([times, motion.amplitudes])
    write_table(path, ["frame", *names], ([frame, *row] for frame, row in enumerate(columns.tolist())))
