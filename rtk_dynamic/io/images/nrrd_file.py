"""NRRD files (.nrrd, .nhdr) through pynrrd, placed in space as ITK places them."""

import io
import tempfile
import warnings
from math import prod
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.privacy import naming

from .image import HEADER_LINES, LINE_BYTES, Image, LeftToItk, placed_volumes, read_values, series_shape

Header = dict[str, Any]

_TO_LPS = {"ras": (-1, -1, 1), "right-anterior-superior": (-1, -1, 1)}
_TO_LPS |= {"las": (1, -1, 1), "left-anterior-superior": (1, -1, 1)}
_GRID_KINDS = ("domain", "space", "time", "???", "none")  # an axis of any other kind holds a pixel's components
_USED_FIELDS = ("space", "space directions", "space origin", "spacings", "kinds", "data file", "byte skip")
_RARE_FIELDS = ("axismins", "lineskip")


def read_volumes(path: Path, allowed: tuple[int, ...]) -> list[Image]:
    """The volumes of a file whose number of dimensions is `allowed`, in their stored number type."""
    header, dtype, start = _read_header(path)
    sizes = [int(size) for size in header["sizes"]]
    grid_axes, component_axis = _axis_roles(header)
    components = 1 if component_axis is None else sizes[component_axis]
    if components < 1:
        raise InputError("has pixels without components")
    shape = series_shape([sizes[axis] for axis in grid_axes], allowed, dtype.itemsize * components)
    placement = _placement(header, grid_axes)

    values = _read_data(path, start, header, dtype, prod(sizes)).reshape(sizes[::-1])
    if component_axis is not None:
        values = np.moveaxis(values, len(sizes) - 1 - component_axis, -1)
    if components == 3 and not _vectors_are_lps(header):
        warnings.warn("the NRRD file's vectors are not along L, P and S; as in ITK, they are not turned", stacklevel=2)
    return placed_volumes(values.reshape(*shape, components), *placement)


def write(path: Path, image: Image) -> None:
    """Write uncompressed: all in one .nrrd, or a .nhdr with a .raw beside it."""
    directions, kinds = (image.direction * image.spacing).T, ["domain"] * 3
    header: Header = {"encoding": "raw", "space": "left-posterior-superior", "space origin": image.origin}
    if image.values.ndim == 4:
        directions, kinds = np.vstack([np.full(3, np.nan), directions]), ["vector", *kinds]
        header["measurement frame"] = np.eye(3)  # without it, Slicer does not turn the vectors from LPS to RAS
    header |= {"space directions": directions, "kinds": kinds}
    if path.suffix.lower() == ".nrrd":
        with path.open("wb") as stream:
            nrrd.write(stream, image.values, header, index_order="C")
        return
    # pynrrd writes headers in ASCII, so it cannot be given every name.
    data = path.with_suffix(".raw")
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        nrrd.write(str(Path(scratch, "image.nhdr")), image.values, header, index_order="C")
        Path(scratch, "image.raw").rename(data)
        text = Path(scratch, "image.nhdr").read_text("ascii").replace("image.raw", data.name)
    path.write_bytes(text.encode(errors="surrogateescape"))


def _read_header(path: Path) -> tuple[Header, np.dtype, int]:
    """The fields, the number type, and the byte at which attached data start."""
    lines: list[str] = []
    with path.open("rb") as stream:
        while len(lines) < HEADER_LINES and (line := stream.readline(LINE_BYTES).rstrip()):
            lines.append(line.decode(errors="surrogateescape"))
        start = stream.tell()
    if not lines or not lines[0].startswith("NRRD"):
        raise InputError("is not a NRRD file")
    try:
        header = nrrd.read_header(line for line in lines if not _is_key_value(line))
        # pynrrd tells the number type only of data that it has read, so it gets one value of zero.
        one_value = {name: header[name] for name in ("type", "endian") if name in header}
        one_value |= {"encoding": "raw", "dimension": 1, "sizes": np.array([1])}
        dtype = nrrd.read_data(one_value, io.BytesIO(bytes(8))).dtype
        complete = header["dimension"] == len(header["sizes"]) and "encoding" in header
    except (nrrd.NRRDError, IndexError, KeyError, ValueError):
        raise LeftToItk from None
    if not complete or len(lines) == HEADER_LINES or any(map(_is_rare, header)):
        raise LeftToItk
    return header, dtype, start


def _is_key_value(line: str) -> bool:
    """A line `key:=value` is no field, but pynrrd would take it for one."""
    return line.partition(":")[2].startswith("=")


def _is_rare(field: str) -> bool:
    """The format lets a field's name change its case and lose its spaces, and pynrrd would overlook it then."""
    plain = field.lower().replace(" ", "")
    respelled = field not in _USED_FIELDS and any(plain == name.replace(" ", "") for name in _USED_FIELDS)
    return respelled or plain in _RARE_FIELDS


def _axis_roles(header: Header) -> tuple[list[int], int | None]:
    """The axes of the grid from x on, and the axis of a pixel's components if there is one."""
    kinds = [kind.lower() for kind in header.get("kinds", ["domain"] * header["dimension"])]
    if len(kinds) != header["dimension"]:
        raise InputError("its header does not give one kind for each axis")
    others = [axis for axis, kind in enumerate(kinds) if kind not in _GRID_KINDS]
    lists = [axis for axis in others if kinds[axis] == "list"]
    if len(others) == 2 and lists == [len(kinds) - 1]:  # a sequence of fields, as Slicer and our exports have it
        others.pop()
    if len(others) > 1:
        raise LeftToItk
    return [axis for axis in range(len(kinds)) if axis not in others], others[0] if others else None


def _placement(header: Header, grid_axes: list[int]) -> tuple[Array, Array, Array]:
    """Spacing, origin and direction in LPS."""
    if "space directions" not in header:
        spacings = header.get("spacings", np.ones(header["dimension"]))
        if "space origin" in header or len(spacings) != header["dimension"]:
            raise LeftToItk
        spacing = np.nan_to_num(spacings[grid_axes], nan=1)
        return spacing, np.zeros(len(spacing)), np.eye(len(spacing))
    if len(header["space directions"]) != header["dimension"]:
        raise InputError("its header does not give one space direction for each axis")
    in_space = grid_axes[: len(header["space directions"][0])]
    steps = np.transpose(header["space directions"][in_space])
    origin = header.get("space origin", np.zeros(len(steps)))
    is_sequence = header.get("kinds", [""])[-1].lower() == "list"
    if steps.shape != (len(origin), len(origin)) or (in_space != grid_axes and not is_sequence):
        raise InputError("its axes do not match the dimensions of its space; an axis of vectors needs its kind")
    spacing = np.linalg.norm(steps, axis=0)
    if not spacing.all():
        raise InputError("has a spacing of zero")
    signs = _signs_to_lps(header) if len(origin) == 3 else np.ones(len(origin))
    return spacing, signs * origin, signs[:, None] * steps / spacing


def _signs_to_lps(header: Header) -> Array:
    return np.array(_TO_LPS.get(header.get("space", "").lower().replace(" ", "-"), (1, 1, 1)))


def _vectors_are_lps(header: Header) -> bool:
    frame = header.get("measurement frame", np.eye(3))
    return frame.shape != (3, 3) or np.allclose(frame * _signs_to_lps(header), np.eye(3), atol=1e-4)


def _read_data(path: Path, start: int, header: Header, dtype: np.dtype, count: int) -> Array:
    """pynrrd would unpack all that a file holds, whatever its header says, and keep several copies of it."""
    compressed, skip = header["encoding"] in ("gzip", "gz"), header.get("byte skip", 0)
    if not (compressed or header["encoding"] == "raw") or (compressed and skip) or skip < -1:
        raise LeftToItk
    if name := header.get("data file"):
        if name.startswith("LIST") or "%" in name or "\0" in name:
            raise LeftToItk
        path, start = path.parent / name, 0
    with naming(path):
        start = max(start, path.stat().st_size - count * dtype.itemsize) if skip == -1 else start + skip
        return read_values(path, start, dtype, count, compressed=compressed)
