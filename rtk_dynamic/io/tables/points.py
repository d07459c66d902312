"""Points from a table or from 3D Slicer's markups."""

import json
import re
import warnings
from pathlib import Path

import numpy as np

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.privacy import PathLike, naming, private_path
from rtk_dynamic.io.text import number, read_text

from .columns import Table, parse_table

_SIGNS = {"xyz": (1, 1, 1), "lps": (1, 1, 1), "ras": (-1, -1, 1)}
_MM = {"mm": 1, "cm": 10, "m": 1000, "um": 1e-3}
_NOT_LENGTHS = {"px", "pixel", "pixels", "vox", "voxel", "voxels", "index", "in", "inch", "inches"}
_NAME_HEADINGS = ("label", "name", "id", "point", "landmark")  # the first that a table has holds the names
_FCSV_STATUS = 14  # a column that newer files have beyond those that they name


def read_points(path: PathLike, frame_of_reference: str = "lps") -> Array:
    """Read points, such as those to track.

    Args:
        path: A table with the columns x, y and z, or Slicer's .mrk.json or .fcsv. RAS is converted to LPS.
        frame_of_reference: "lps" or "rtk", as the scan or result has it that the points belong to.

    Returns:
        Points [point, xyz] in mm.

    Examples:
        >>> np.savetxt("points.csv", [[80, -12, -18]], delimiter=",", header="r,a,s")
        >>> rtk_dynamic.read_points("points.csv").tolist()
        [[-80.0, 12.0, -18.0]]
    """
    return read_named_points(path, frame_of_reference)[0]


def read_named_points(path: PathLike, frame_of_reference: str) -> tuple[Array, list[str]]:
    """The points of `read_points`, and each one's name, which may be empty."""
    if frame_of_reference not in ("lps", "rtk"):
        raise InputError(f"frame_of_reference must be 'lps' or 'rtk', not {frame_of_reference!r}")
    with naming(path):
        text = read_text(Path(path))
        if text.lstrip().startswith("{") or Path(path).suffix.lower() == ".json":
            (points, names), anatomical = _from_json(text), True
        elif Path(path).suffix.lower() == ".fcsv" or re.search(r"#\s*CoordinateSystem", text, re.IGNORECASE):
            (points, names), anatomical = _from_fcsv(text), True
        else:
            table = parse_table(text, _is_header)
            stored, letters = _from_table(table)
            points, names, anatomical = stored * _SIGNS[letters], _names(table), letters != "xyz"
        points = frozen(points, "the points", (None, 3)).copy()
    if anatomical and frame_of_reference == "rtk":
        cause = "the result is in RTK's axes, so these points are right only if they were placed on its own volumes"
        warnings.warn(f"{private_path(path)}: {cause}", stacklevel=3)
    return points, names


def _named_columns(header: list[list[str]]) -> tuple[str, list[int]] | None:
    """The letters of the axes, and their columns. A heading is the letter alone, or has it among other words."""
    for letters in _SIGNS:
        exact = [[k for k, words in enumerate(header) if set(words) - set(_MM) == {letter}] for letter in letters]
        loose = [[k for k, words in enumerate(header) if letter in words] for letter in letters]
        for found in (exact, loose):
            if all(len(columns) == 1 for columns in found) and len({columns[0] for columns in found}) == 3:
                return letters, [columns[0] for columns in found]
    return None


def _is_header(header: list[list[str]]) -> bool:
    return _named_columns(header) is not None


def _from_table(table: Table) -> tuple[Array, str]:
    """The points in mm along the table's own axes, and the letters of those."""
    if table.header:
        if not (named := _named_columns(table.header)):
            raise InputError("its header must name each of the columns x, y and z once")
        letters, columns = named
    else:
        letters, columns = "xyz", [k for k in range(table.width) if any(number(t) is not None for t in table.texts(k))]
        if len(columns) != 3:
            raise InputError(f"has {len(columns)} columns of numbers; give three, or a header that names x, y and z")
    headings = [table.header[k] if table.header else [] for k in columns]
    if _NOT_LENGTHS.intersection(word for words in headings for word in words):
        raise InputError("its coordinates must be in mm, cm or m")
    if letters == "xyz" and any("ras" in words for words in headings):
        letters = "ras"
    if ["defined"] in table.header:
        _check_placed(table, table.header.index(["defined"]), ("1", ""))
    table.check_decimal_marks(columns)
    scales = [next((_MM[word] for word in words if word in _MM), 1) for words in headings]
    return np.stack([table.numbers(k) for k in columns], 1) * scales, letters


def _names(table: Table) -> list[str]:
    """The column whose heading says so, or else the first that holds no numbers."""
    headed = [k for heading in _NAME_HEADINGS for k, words in enumerate(table.header) if heading in words]
    of_words = [k for k in range(table.width) if all(number(text) is None for text in table.texts(k))]
    coordinates = named[1] if (named := _named_columns(table.header)) else []
    columns = [k for k in headed + of_words if k not in coordinates]
    return table.texts(columns[0]) if columns else [""] * len(table.rows)


def _check_placed(table: Table, column: int, placed: tuple[str, ...]) -> None:
    for (line, _), status in zip(table.rows, table.texts(column), strict=True):
        if status not in placed:
            raise InputError(f"the point in line {line} has not been placed; place or delete it")


def _from_fcsv(text: str) -> tuple[Array, list[str]]:
    stated = re.search(r"#\s*CoordinateSystem\s*=\s*(\w+)", text, re.IGNORECASE)
    system = {"0": "ras", "ras": "ras", "1": "lps", "lps": "lps"}.get(stated[1].lower() if stated else "")
    if system is None:
        raise InputError("needs the line '# CoordinateSystem = LPS' or '= RAS'")
    table = parse_table(text, _is_header, ragged=True)
    if len(table.header) == _FCSV_STATUS and table.width == _FCSV_STATUS + 2:
        _check_placed(table, _FCSV_STATUS, ("2", ""))
    stored, letters = _from_table(table)
    if letters not in ("xyz", system):
        raise InputError(f"its coordinate system is {system.upper()}, but its columns are {letters.upper()}")
    return stored * _SIGNS[system], _names(table)


def _from_json(text: str) -> tuple[Array, list[str]]:
    try:
        document = json.loads(text, parse_int=float)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is cut short or is not valid JSON, at line {getattr(error, 'lineno', 1)}") from None
    points: list[Array] = []
    names: list[str] = []
    try:
        for markup in document["markups"]:
            system, unit = markup.get("coordinateSystem", "LPS").lower(), markup.get("coordinateUnits", "mm")
            unit = unit[0] if isinstance(unit, list) else unit  # a coded unit is [code, scheme, meaning]
            if system not in ("lps", "ras") or unit not in _MM:
                raise InputError("its coordinates must be LPS or RAS, in mm, cm, m or um")
            for point in markup.get("controlPoints", []):
                if point.get("positionStatus", "defined") != "defined":
                    raise InputError(f"point {len(points)} has not been placed; place or delete it")
                points.append(frozen(point["position"], f"point {len(points)}", (3,)) * _SIGNS[system] * _MM[unit])
                names.append(str(point.get("label") or ""))
    except (AttributeError, IndexError, KeyError, TypeError):
        raise InputError("is not a Slicer markups file with a position for each control point") from None
    if not points:
        raise InputError("holds no control points")
    return np.array(points), names
