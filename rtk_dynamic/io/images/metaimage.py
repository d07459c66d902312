"""MetaImage files (.mha, .mhd), read and written without ITK, whose readers take seconds to load."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import BinaryIO

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.limits import check_size
from rtk_dynamic.io.privacy import naming
from rtk_dynamic.io.text import number

SUFFIXES = (".mha", ".mhd")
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
_HEADER_LINES, _LINE_BYTES, _CHUNK_BYTES = 10_000, 2**16, 2**20


@dataclass(frozen=True)
class Image:
    """Values [z, y, x] or [z, y, x, component]. The index (x, y, z) lies at origin + direction · (spacing × index)."""

    values: Array
    spacing: Array
    origin: Array
    direction: Array


class UnusualMetaImage(InputError):
    """A valid form that is left to ITK: numbers as text, or one data file for each slice."""


def read_metaimage(path: Path) -> Image:
    """A 2D or 3D image in its stored number type; a 2D one becomes a single slice."""
    return _read_volumes(path, (2, 3))[0]


def read_metaimage_series(path: Path) -> list[Image]:
    """The volumes of a 4D image."""
    return _read_volumes(path, (4,))


def _read_volumes(path: Path, allowed: tuple[int, ...]) -> list[Image]:
    with path.open("rb") as stream:
        header = _read_header(stream)
        start = stream.tell()
    (dimensions,) = _whole_numbers(header, "NDims", 1)
    if dimensions not in allowed:
        raise InputError(f"has {dimensions} dimensions, not {' or '.join(map(str, allowed))}")
    count, *shape = (1, 1, *_whole_numbers(header, "DimSize", dimensions)[::-1])[-4:]
    (components,) = _whole_numbers(header, "ElementNumberOfChannels", 1, [1])
    code = _TYPES.get(header.get("elementtype", "").upper().removesuffix("_ARRAY"))
    if code is None or components < 1:
        raise InputError("has no known ElementType")
    dtype = np.dtype((">" if _is_true(header, "binarydatabyteordermsb") else "<") + code)
    check_size((max(count, 0) * shape[0], *shape[1:]), dtype.itemsize * components)

    spacing, origin, direction = np.ones(4), np.zeros(4), np.eye(4)
    pitch = "ElementSpacing" if "elementspacing" in header else "ElementSize"
    spacing[:dimensions] = _numbers(header, pitch, dimensions, [1] * dimensions)
    origin[:dimensions] = _numbers(header, "Offset", dimensions, [0] * dimensions)
    axes = _numbers(header, "TransformMatrix", dimensions**2, np.eye(dimensions).ravel().tolist())
    direction[:dimensions, :dimensions] = np.reshape(axes, (dimensions, dimensions)).T
    if not spacing.all():
        raise InputError("has a spacing of zero")

    values = _read_values(path, start, header, dtype, count * prod(shape) * components)
    if not dtype.isnative:
        values = values.byteswap(inplace=True).view(dtype.newbyteorder())
    volumes = values.reshape(count, *(shape if components == 1 else (*shape, components)))
    return [Image(each, np.abs(spacing[:3]), origin[:3], (direction * np.sign(spacing))[:3, :3]) for each in volumes]


def write_metaimage(path: Path, image: Image) -> None:
    """Write uncompressed: all in one .mha, or a .mhd with a .raw beside it."""
    values = image.values
    data = path.with_suffix(".raw") if path.suffix.lower() == ".mhd" else path

    def spelled(numbers: Array) -> str:
        return " ".join(repr(float(value)) for value in numbers)

    header = {
        "ObjectType": "Image",
        "NDims": 3,
        "BinaryData": True,
        "BinaryDataByteOrderMSB": False,
        "CompressedData": False,
        "TransformMatrix": spelled(image.direction.T.ravel()),
        "Offset": spelled(image.origin),
        "ElementSpacing": spelled(image.spacing),
        "DimSize": " ".join(str(n) for n in values.shape[2::-1]),
        "ElementNumberOfChannels": prod(values.shape[3:]),
        "ElementType": next(name for name, code in _TYPES.items() if code == values.dtype.str[1:]),
        "ElementDataFile": "LOCAL" if data == path else data.name,
    }
    path.write_bytes("".join(f"{key} = {value}\n" for key, value in header.items()).encode(errors="surrogateescape"))
    with data.open("ab" if data == path else "wb") as stream:
        for plane in values:
            stream.write(plane.astype(values.dtype.newbyteorder("<"), copy=False).tobytes())


def _read_header(stream: BinaryIO) -> dict[str, str]:
    header: dict[str, str] = {}
    for _ in range(_HEADER_LINES):
        key, _, value = stream.readline(_LINE_BYTES).decode("utf-8-sig", "surrogateescape").partition("=")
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
        raise InputError(f"{key} must be {count} number{'s' * (count > 1)}")
    return values


def _whole_numbers(header: dict[str, str], key: str, count: int, default: list | None = None) -> list[int]:
    values = _numbers(header, key, count, default)
    if any(value % 1 for value in values):
        raise InputError(f"{key} must be whole")
    return [int(value) for value in values]


def _read_values(path: Path, start: int, header: dict[str, str], dtype: np.dtype, count: int) -> Array:
    name, needed = header["elementdatafile"], count * dtype.itemsize
    if name.upper().split()[:1] == ["LIST"] or not _is_true(header, "binarydata", "True"):
        raise UnusualMetaImage
    if name.upper() != "LOCAL":
        if "\x00" in name:
            raise InputError("ElementDataFile is not a file's name")
        path, start = path.parent / name, 0
        if "%" in name and not path.exists():
            raise UnusualMetaImage
    with naming(path):
        length = path.stat().st_size
        (skip,) = _whole_numbers(header, "HeaderSize", 1, [0])
        compressed = _is_true(header, "compresseddata")
        start = max(start, length - needed) if skip == -1 and not compressed else max(start, skip)
        held = max(length - start, 0)
        if held < (1 if compressed else needed):
            raise InputError(f"is cut short: it holds {held} of the {needed} bytes that its header promises")
        if held > needed + 2 and not compressed:  # an editor may have added a line end
            raise InputError(f"holds {held} bytes of data, but its header describes only {needed}")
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
