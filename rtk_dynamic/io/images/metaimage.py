"""MetaImage files (.mha, .mhd), read and written without ITK, whose readers take seconds to load."""

from collections.abc import Iterable, Sequence
from math import prod
from pathlib import Path
from typing import BinaryIO

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.privacy import naming
from rtk_dynamic.io.text import number

from .image import HEADER_LINES, LINE_BYTES, Image, LeftToItk, placed_volumes, read_values, series_shape

_TYPES = {
    "MET_CHAR": "i1",
    "MET_UCHAR": "u1",
    "MET_SHORT": "i2",
    "MET_USHORT": "u2",
    "MET_INT": "i4",
    "MET_UINT": "u4",
    "MET_LONG_LONG": "i8",
    "MET_ULONG_LONG": "u8",
    "MET_FLOAT": "f4",
    "MET_DOUBLE": "f8",
    "MET_LONG": "i4",  # four bytes on every platform
    "MET_ULONG": "u4",
}
_SYNONYMS = {
    "position": "offset",
    "origin": "offset",
    "rotation": "transformmatrix",
    "orientation": "transformmatrix",
    "elementbyteordermsb": "binarydatabyteordermsb",
}


def read_volumes(path: Path, allowed: tuple[int, ...]) -> list[Image]:
    """The volumes of a file whose number of dimensions is `allowed`, in their stored number type."""
    with path.open("rb") as stream:
        header = _read_header(stream)
        start = stream.tell()
    (dimensions,) = _whole_numbers(header, "NDims", 1)
    size = _whole_numbers(header, "DimSize", dimensions)
    (components,) = _whole_numbers(header, "ElementNumberOfChannels", 1, [1])
    code = _TYPES.get(header.get("elementtype", "").upper().removesuffix("_ARRAY"))
    if code is None or components < 1:
        raise InputError("has no known ElementType")
    dtype = np.dtype((">" if _is_true(header, "binarydatabyteordermsb") else "<") + code)
    shape = (*series_shape(size, allowed, dtype.itemsize * components), components)

    pitch = "ElementSpacing" if "elementspacing" in header else "ElementSize"
    spacing = np.array(_numbers(header, pitch, dimensions, [1] * dimensions))
    origin = np.array(_numbers(header, "Offset", dimensions, [0] * dimensions))
    axes = _numbers(header, "TransformMatrix", dimensions**2, np.eye(dimensions).ravel().tolist())
    direction = np.reshape(axes, (dimensions, dimensions)).T
    values = _read_data(path, start, header, dtype, prod(shape))
    return placed_volumes(values.reshape(shape), spacing, origin, direction)


def write(path: Path, image: Image) -> None:
    """Write uncompressed: all in one .mha, or a .mhd with a .raw beside it."""
    values = image.values
    data = path.with_suffix(".raw") if path.suffix.lower() == ".mhd" else path
    header = metaimage_header(
        values.shape[2::-1],
        image.spacing,
        image.origin,
        image.direction,
        components=prod(values.shape[3:]),
        dtype=values.dtype,
        data_file="LOCAL" if data == path else data.name,
    )
    path.write_bytes(header)
    with data.open("ab" if data == path else "wb") as stream:
        for plane in values:
            stream.write(plane.astype(values.dtype.newbyteorder("<"), copy=False).tobytes())


def metaimage_header(
    size: Sequence[int],
    spacing: Iterable[float],
    origin: Iterable[float],
    direction: Array,
    *,
    components: int,
    dtype: np.dtype,
    data_file: str = "LOCAL",
) -> bytes:
    """The header of uncompressed little-endian data of the size (x, y, ...)."""

    def spelled(numbers: Iterable[float]) -> str:
        return " ".join(repr(float(value)) for value in numbers)

    fields = {
        "ObjectType": "Image",
        "NDims": len(size),
        "BinaryData": True,
        "BinaryDataByteOrderMSB": False,
        "CompressedData": False,
        "TransformMatrix": spelled(direction.T.ravel()),
        "Offset": spelled(origin),
        "ElementSpacing": spelled(spacing),
        "DimSize": " ".join(map(str, size)),
        "ElementNumberOfChannels": components,
        "ElementType": next(name for name, code in _TYPES.items() if code == dtype.str[1:]),
        "ElementDataFile": data_file,
    }
    return "".join(f"{key} = {value}\n" for key, value in fields.items()).encode(errors="surrogateescape")


def _read_header(stream: BinaryIO) -> dict[str, str]:
    header: dict[str, str] = {}
    for _ in range(HEADER_LINES):
        key, _, value = stream.readline(LINE_BYTES).decode("utf-8-sig", "surrogateescape").partition("=")
        key = key.strip().lower()
        header[_SYNONYMS.get(key, key)] = value.strip()
        if key == "elementdatafile":
            return header
        if "\x00" in key:
            break
    raise InputError("is cut short or is not a MetaImage: no header ends in ElementDataFile")


def _is_true(header: dict[str, str], key: str, default: str = "False") -> bool:
    return header.get(key, default)[:1] in ("T", "t", "1")


def _numbers(header: dict[str, str], key: str, count: int, default: list | None = None) -> list[float]:
    if key.lower() not in header and default is not None:
        return default
    words = header.get(key.lower(), "").split()
    values = [value for word in words if (value := number(word)) is not None]
    if not len(values) == len(words) == count:
        raise InputError(f"{key} must be one number" if count == 1 else f"{key} must be {count} numbers")
    return values


def _whole_numbers(header: dict[str, str], key: str, count: int, default: list | None = None) -> list[int]:
    values = _numbers(header, key, count, default)
    if any(value % 1 for value in values):
        raise InputError(f"{key} must be whole")
    return [int(value) for value in values]


def _read_data(path: Path, start: int, header: dict[str, str], dtype: np.dtype, count: int) -> Array:
    name, needed = header["elementdatafile"], count * dtype.itemsize
    if name.upper().split()[:1] == ["LIST"] or not _is_true(header, "binarydata", "True"):
        raise LeftToItk
    if name.upper() != "LOCAL":
        if "\x00" in name:
            raise InputError("ElementDataFile is not a file's name")
        path, start = path.parent / name, 0
        if "%" in name and not path.exists():
            raise LeftToItk
    with naming(path):
        length = path.stat().st_size
        (skip,) = _whole_numbers(header, "HeaderSize", 1, [0])
        compressed = _is_true(header, "compresseddata")
        if skip == -1 and not compressed:  # the data are the file's last bytes
            skip = length - needed
        start = max(start, skip)
        if length - start > needed + 2 and not compressed:  # an editor may have added a line end
            raise InputError(f"holds {length - start} bytes of data, but its header describes only {needed}")
        return read_values(path, start, dtype, count, compressed=compressed)
