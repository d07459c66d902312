"""Series of volumes or of vector fields in one file, written item by item: Slicer's .seq.nrrd, and 4D MetaImage."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid

from .metaimage import metaimage_header


@dataclass(frozen=True)
class Index:
    """What tells the items apart, such as the name "phase", the unit "%" and the values 0, 10, 20."""

    name: str
    unit: str
    values: Sequence[float]


def write_sequence(paths: Sequence[Path], items: Iterable[Array], grid: Grid, index: Index, *, vectors: bool) -> None:
    """Write volumes [z, y, x], or fields [z, y, x, xyz] in mm, to each path: NRRD or MetaImage by its suffix."""
    with ExitStack() as stack:
        streams = [stack.enter_context(path.open("wb")) for path in paths]
        for path, stream in zip(paths, streams, strict=True):
            header = _nrrd_header if path.suffix == ".nrrd" else _metaimage_header
            stream.write(header(grid, index, vectors))
        for item in items:
            data = item.astype("<f4", copy=False).tobytes()
            for stream in streams:
                stream.write(data)


def _nrrd_header(grid: Grid, index: Index, vectors: bool) -> bytes:
    sx, sy, sz = grid.spacing
    axes = [
        (grid.size[0], f"({sx},0,0)", "domain", "", ""),
        (grid.size[1], f"(0,{sy},0)", "domain", "", ""),
        (grid.size[2], f"(0,0,{sz})", "domain", "", ""),
        (len(index.values), "none", "list", index.name, index.unit),
    ]
    of_fields = []
    if vectors:
        axes.insert(0, (3, "none", "vector", "", ""))
        # Without a measurement frame Slicer does not turn the vectors from LPS to RAS. 1006 marks displacements.
        of_fields = ["measurement frame: (1,0,0) (0,1,0) (0,0,1)", "intent_code:=1006"]
    sizes, directions, kinds, labels, units = zip(*axes, strict=True)
    lines = [
        "NRRD0005",
        "type: float",
        f"dimension: {len(axes)}",
        "space: left-posterior-superior",
        f"sizes: {_spaced(sizes)}",
        f"space directions: {_spaced(directions)}",
        f"kinds: {_spaced(kinds)}",
        "labels: " + _spaced(f'"{label}"' for label in labels),
        "units: " + _spaced(f'"{unit}"' for unit in units),
        "endian: little",
        "encoding: raw",
        f"space origin: ({','.join(map(str, grid.origin))})",
        *of_fields,
        # Slicer calls the list "axis 3" even where the components make it the fifth.
        "axis 3 index type:=numeric",
        f"axis 3 index values:={_spaced(f'{value:g}' for value in index.values)}",
        "",
    ]
    return "".join(f"{line}\n" for line in lines).encode()


def _metaimage_header(grid: Grid, index: Index, vectors: bool) -> bytes:
    size, spacing, origin = (*grid.size, len(index.values)), (*grid.spacing, 1), (*grid.origin, 0)
    return metaimage_header(size, spacing, origin, np.eye(4), components=3 if vectors else 1, dtype=np.dtype("f4"))


def _spaced(values: Iterable[object]) -> str:
    return " ".join(map(str, values))
