"""Varian's .xim files, one frame each. All numbers are little-endian. Errors do not name the file."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.limits import check_size

_MAGIC = b"VMS.XI"
_LARGEST_FILE = 2**28  # bytes; a frame has about a megabyte
_UNDEFINED = 1e38  # the largest float stands for a value that is not known
_WHOLE, _REAL, _TEXT, _REALS, _WHOLES = 0, 1, 2, 4, 5  # the kinds of property
# Each byte of the table gives the sizes of four differences, in two bits each.
_SIZES = (1 << (np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3)).astype(np.uint8)


@dataclass(frozen=True)
class Xim:
    """A file's (rows, columns), which are 0 in an empty frame, and its properties that are numbers or texts."""

    path: Path
    shape: tuple[int, int]
    properties: dict[str, Any]

    def number(self, name: str) -> float | None:
        value = self.properties.get(name)
        return float(value) if isinstance(value, int | float) and abs(value) < _UNDEFINED else None

    def positive(self, name: str) -> float | None:
        return value if (value := self.number(name)) and value > 0 else None

    def counts(self) -> Array:
        """The pixels [row, column]."""
        reader = _Reader(self.path)
        (rows, columns), depth, table, data = reader.pixels()
        if table is not None:
            return _unpacked(table, data, rows, columns)
        if depth not in (1, 2, 4) or len(data) != depth * rows * columns:
            raise InputError("damaged pixels")
        return np.frombuffer(data, {1: "u1", 2: "<u2", 4: "<i4"}[depth]).reshape(rows, columns)


def read_xim(path: Path) -> Xim:
    """The properties stand last, so a file that is cut short never passes."""
    reader = _Reader(path)
    shape = reader.pixels()[0]
    if 0 in shape:
        return Xim(path, (0, 0), {})
    reader.take(4 * reader.whole())  # the histogram
    properties: dict[str, Any] = {}
    for _ in range(reader.whole()):
        name, kind = reader.text(), reader.whole()
        if kind == _WHOLE:
            properties[name] = reader.whole()
        elif kind == _REAL:
            properties[name] = struct.unpack("<d", reader.take(8))[0]
        elif kind == _TEXT:
            properties[name] = reader.text()
        elif kind in (_REALS, _WHOLES):
            reader.take(reader.whole())
        else:
            raise InputError("damaged properties")
    return Xim(path, shape, properties)


class _Reader:
    def __init__(self, path: Path) -> None:
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError("too large for a frame")
        self._rest = memoryview(path.read_bytes())

    def take(self, count: int) -> memoryview:
        if not 0 <= count <= len(self._rest):
            raise InputError("file cut short")
        taken, self._rest = self._rest[:count], self._rest[count:]
        return taken

    def whole(self) -> int:
        return int.from_bytes(self.take(4), "little", signed=True)

    def text(self) -> str:
        return str(self.take(self.whole()), "utf-8", "replace")

    def pixels(self) -> tuple[tuple[int, int], int, memoryview | None, memoryview]:
        """The shape, the bytes a pixel, the table of sizes if the data are compressed, and the data."""
        if _MAGIC not in bytes(self.take(8)):
            raise InputError("not a .xim image")
        _, columns, rows = (self.whole() for _ in range(3))
        if not rows or not columns:
            return (0, 0), 0, None, self.take(0)
        check_size((1, rows, columns))
        _, depth, compressed = (self.whole() for _ in range(3))
        table = self.take(self.whole()) if compressed else None
        data = self.take(self.whole())
        if compressed:
            self.whole()  # the size when unpacked
        return (rows, columns), depth, table, data


def _unpacked(table: memoryview, data: memoryview, rows: int, columns: int) -> Array:
    """One row and one pixel are stored whole. Each later pixel p is stored as p − left − above + above left."""
    whole = min(columns + 1, rows * columns)
    sizes = _SIZES.take(np.frombuffer(table, np.uint8), 0).ravel()[: rows * columns - whole]
    ends = np.cumsum(sizes, dtype=np.intp)
    if len(sizes) < rows * columns - whole or sizes.max(initial=0) > 4 or 4 * whole + ends[-1:].sum() > len(data):
        raise InputError("damaged pixels")
    # The four bytes that end where a difference does hold it at their top, and a shift brings it down with its sign.
    words = np.ndarray(len(data) - 4 * whole + 1, "<i4", data, 4 * whole - 4, (1,))
    values = np.empty(rows * columns, np.int32)
    values[:whole] = np.frombuffer(data, "<i4", whole)
    values[whole:] = words[ends] >> (32 - 8 * sizes)
    values[columns:whole] -= values[0]
    np.cumsum(values[columns:], out=values[columns:])  # now p − above
    image = values.reshape(rows, columns)
    for row in range(1, rows):
        image[row] += image[row - 1]
    return image
