"""An image as a file stores it, and what the readers of all formats share."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.limits import check_size

HEADER_LINES, LINE_BYTES = 10_000, 2**16  # no more of a text header is read
_CHUNK_BYTES = 2**20


@dataclass(frozen=True)
class Image:
    """Values [z, y, x] or [z, y, x, component]. The index (x, y, z) lies at origin + direction · (spacing × index)."""

    values: Array
    spacing: Array
    origin: Array
    direction: Array


class LeftToItk(InputError):
    """A rare form of a format, which only ITK's reader knows."""


def series_shape(size: Sequence[int], allowed: tuple[int, ...], pixel_bytes: int) -> tuple[int, ...]:
    """(volumes, slices, rows, columns) of a header's size (x, y, ...), if its dimensions are allowed and it fits."""
    if len(size) not in allowed:
        raise InputError(f"has {len(size)} dimensions, not {' or '.join(map(str, allowed))}")
    volumes, slices, rows, columns = (1, 1, *map(int, reversed(size)))[-4:]
    check_size((max(volumes, 0) * slices, rows, columns), pixel_bytes)
    return volumes, slices, rows, columns


def placed_volumes(values: Array, spacing: Array, origin: Array, direction: Array) -> list[Image]:
    """The volumes of values [volume, z, y, x, component], whose place is given in two to four dimensions.

    As in ITK, a negative spacing reverses its axis.
    """
    known = min(len(spacing), 3)
    steps, corner, axes = np.ones(3), np.zeros(3), np.eye(3)
    steps[:known], corner[:known], axes[:known, :known] = spacing[:known], origin[:known], direction[:known, :known]
    if not np.all(spacing):
        raise InputError("has a spacing of zero")
    if not np.isfinite([steps, corner, *axes]).all():
        raise InputError("its spacing, origin or direction is not finite")
    if not values.dtype.isnative:
        values = values.byteswap(inplace=True).view(values.dtype.newbyteorder())
    if values.shape[-1] == 1:
        values = values[..., 0]
    return [Image(volume, np.abs(steps), corner, axes * np.sign(steps)) for volume in values]


def read_values(path: Path, start: int, dtype: np.dtype, count: int, *, compressed: bool) -> Array:
    """`count` values from the byte `start` of a file, raw or packed by zlib or gzip."""
    held, needed = max(path.stat().st_size - start, 0), count * dtype.itemsize
    if held < (1 if compressed else needed):
        raise InputError(f"is cut short: it holds {held} of the {needed} bytes that its header promises")
    values = np.empty(count, dtype)
    with path.open("rb") as stream:
        stream.seek(start)
        if compressed:
            _inflate(stream.read, values.view(np.uint8))
        elif stream.readinto(values.view(np.uint8).data) != needed:
            raise InputError("was cut short while it was read")
    return values


def _inflate(read: Callable[[int], bytes], out: Array) -> None:
    """Decompress piece by piece, so that no second copy is held, and never more than the header promised."""
    inflater, filled = zlib.decompressobj(zlib.MAX_WBITS | 32), 0  # zlib or gzip
    while not inflater.eof:
        packed = inflater.unconsumed_tail or read(_CHUNK_BYTES)
        try:
            piece = inflater.decompress(packed, _CHUNK_BYTES)
        except zlib.error:
            raise InputError("its compressed data are damaged") from None
        if filled + len(piece) > len(out):
            raise InputError("holds more data than its header describes")
        if not packed and not piece:
            break
        out[filled : filled + len(piece)] = np.frombuffer(piece, np.uint8)
        filled += len(piece)
    if filled < len(out) or not inflater.eof:
        raise InputError("is cut short: its compressed data end early")
