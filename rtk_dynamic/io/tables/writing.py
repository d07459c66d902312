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


def write_tracks(path: Path, tracks: Array, deviations: Array | None = None) -> None:
    """Positions [frame, point, xyz] in mm and their standard deviations, one row for each frame and point."""
    header, values = ["frame", "point", "x", "y", "z"], tracks
    if deviations is not None:
        header, values = [*header, "sd_x", "sd_y", "sd_z"], np.concatenate([tracks, deviations], -1)
    frames = (np.round(points, 4).tolist() for points in values)
    rows = ([frame, point, *xyz] for frame, points in enumerate(frames) for point, xyz in enumerate(points))
    write_table(path, header, rows)


def write_amplitudes(path: Path, motion: Motion, times: Array | None) -> None:
    """One row a frame and one column a mode, with the time in seconds where it is known."""
    names = motion.names if times is None else ("time_s", *motion.names)
    columns = motion.amplitudes if times is None else np.column_stack([times, motion.amplitudes])
    write_table(path, ["frame", *names], ([frame, *row] for frame, row in enumerate(columns.tolist())))
