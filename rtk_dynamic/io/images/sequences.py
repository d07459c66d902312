"""Series of volumes or of vector fields in one file, written item by item: Slicer's .seq.nrrd, and 4D MetaImage."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid


@dataclass(frozen=True)
class Index:
    """What tells the items apart, such as the name "phase", the unit "%" and the values 0, 10, 20."""

    name: str
    unit: str
    values: Sequence[float]


def write_series(paths: Sequence[Path], items: Iterable[Array], grid: Grid, index: Index, *, vectors: bool) -> None:
    """Write volumes [z, y, x], or fields [z, y, x, xyz] in mm, to each path: NRRD or MetaImage by its suffix."""
    with ExitStack() as stack:
        streams = [stack.enter_context(path.open("wb")) for path in paths]
        for path, stream in zip(paths, streams, strict=True):
            header = _nrrd_header if path.suffix == ".nrrd" else _metaimage_header
            stream.write("".join(f"{line}\n" for line in header(grid, index, vectors)).encode())
        for item in items:
            data = item.astype("<f4", copy=False).tobytes()
            for stream in streams:
                stream.write(data)


def _nrrd_header(grid: Grid, index: Index, vectors: bool) -> list[str]:
    sx, sy, sz = grid.spacing
    axes = [
        *[(3, "none", "vector", "", "")] * vectors,
        (grid.size[0], f"({sx},0,0)", "domain", "", ""),
        (grid.size[1], f"(0,{sy},0)", "domain", "", ""),
        (grid.size[2], f"(0,0,{sz})", "domain", "", ""),
        (len(index.values), "none", "list", index.name, index.unit),
    ]
    sizes, directions, kinds, labels, units = zip(*axes, strict=True)
    # Without a measurement frame Slicer does not turn the vectors from LPS to RAS. 1006 marks displacements.
    of_fields = ["measurement frame: (1,0,0) (0,1,0) (0,0,1)", "intent_code:=1006"]
    return [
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
        *of_fields * vectors,
        # Slicer calls the list "axis 3" even where the components make it the fifth.
        "axis 3 index type:=numeric",
        f"axis 3 index values:={_spaced(f'{value:g}' for value in index.values)}",
        "",
    ]


def _metaimage_header(grid: Grid, index: Index, vectors: bool) -> list[str]:
    return [
        "ObjectType = Image",
        "NDims = 4",
        "BinaryData = True",
        "BinaryDataByteOrderMSB = False",
        f"Offset = {_spaced(grid.origin)} 0",
        f"ElementSpacing = {_spaced(grid.spacing)} 1",
        f"DimSize = {_spaced(grid.size)} {len(index.values)}",
        f"ElementNumberOfChannels = {3 if vectors else 1}",
        "ElementType = MET_FLOAT",
        "ElementDataFile = LOCAL",
    ]


def _spaced(values: Iterable[object]) -> str:
    return " ".join(map(str, values))
