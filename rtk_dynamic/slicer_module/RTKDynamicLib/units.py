"""Hounsfield units, with the water value that the command finds."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from .program import ProgramError, run

NO_WATER = "The volumes are attenuation per mm, not HU: the result has no value for water, and no soft tissue."
_ESTIMATED = "note: water is estimated"
_LAST_LINE = b"ElementDataFile = LOCAL\n"


def export_in_units(
    result: str | os.PathLike,
    folder: Path,
    flags: list[str],
    hu: bool | None,
    program: str | os.PathLike | None,
    progress: Callable[[float, str], object] | None,
) -> list[str]:
    """Run `export` for Slicer, and return the doubts about its units. None asks for HU where there are any."""
    words = ["export", os.path.abspath(result), "-o", folder, "--format=slicer", *flags]
    try:
        said = run(words if hu is False else [*words, "--hu"], program, progress)
    except ProgramError as error:
        if hu is not None or not str(error).endswith("give --water"):
            raise
        run(words, program, progress)
        return [NO_WATER]
    return [line[len("note: ") :].partition("; --water")[0] for line in said if line.startswith(_ESTIMATED)]


def copy_in_hounsfield(source: Path, target: Path, water: float) -> None:
    """A result's volume, which is an uncompressed MetaImage of float32, as 1000 (μ − water) / water."""
    import numpy as np

    header, last_line, voxels = source.read_bytes().partition(_LAST_LINE)
    if not last_line or b"MET_FLOAT" not in header or b"CompressedData = True" in header:
        raise ValueError(f"{source.name} is not as rtk-dynamic writes it")
    with target.open("wb") as file:
        file.write(header + last_line)
        (np.frombuffer(voxels, "<f4") * (1000 / water) - 1000).astype("<f4", copy=False).tofile(file)
