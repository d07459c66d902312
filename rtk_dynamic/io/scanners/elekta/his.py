"""The .his files of a scan, one frame each."""

import filecmp
import re
import struct
from collections import defaultdict
from pathlib import Path

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.limits import check_size
from rtk_dynamic.io.privacy import file_error

PANEL_MM = 409.6  # the panel's width whatever the number of pixels, as in RTK's reader
_NAME = re.compile(r"(\d{1,9})(?:[._ -](.*))?\.his", re.IGNORECASE | re.ASCII)
_MAGIC, _HEADER_BYTES, _UINT16 = b"\x00\x70\x44\x00", 68, 4


def is_frame_file(name: str) -> bool:
    """Whether a file is named like a frame: <Seq>.<UID>.his."""
    return _NAME.fullmatch(name) is not None


def frame_files(folder: Path, uid: str | None) -> tuple[str, dict[int, Path]]:
    """The UID in the names of the scan's files, and the files by Seq. Those of another UID are strays."""
    groups: dict[str, list[tuple[int, Path]]] = defaultdict(list)
    for path in sorted(folder.iterdir()):
        if (match := _NAME.fullmatch(path.name)) and path.is_file():
            groups[match[2] or ""].append((int(match[1]), path))
    if not groups:
        raise InputError("holds no frames named like 00001.<UID>.his")
    largest, *others = sorted(groups, key=lambda name: len(groups[name]), reverse=True)
    if len(groups[largest]) == 1 and others:  # an anonymiser gave each file its own UID
        uid, members = "", [member for group in groups.values() for member in group]
    elif uid is not None and uid in groups:
        members = groups[uid]
    elif others and len(groups[others[0]]) > len(groups[largest]) / 2:
        raise InputError("holds the .his files of more than one scan; give each scan a folder of its own")
    else:
        uid, members = largest, groups[largest]
    files: dict[int, Path] = {}
    for seq, path in members:
        if files.setdefault(seq, path) != path and not filecmp.cmp(files[seq], path, shallow=False):
            raise file_error(path, f"another file with different contents has the same Seq, {seq}")
    return uid, files


def read_header(path: Path) -> tuple[tuple[int, int], int]:
    """A whole file's (rows, columns), and the byte at which its pixels start. Errors do not name the file."""
    with path.open("rb") as stream:
        header = stream.read(_HEADER_BYTES)
    if not header.startswith(_MAGIC[: len(header)]):
        raise InputError("not a .his image")
    if len(header) < _HEADER_BYTES:
        raise InputError("file cut short")
    extra, left, top, right, bottom, frames, kind = struct.unpack_from("<6H10xH", header, 10)
    if frames != 1 or kind != _UINT16:
        raise InputError("not a single frame of 16-bit pixels")
    shape, start = (bottom - top + 1, right - left + 1), _HEADER_BYTES + extra
    check_size((1, *shape))
    if path.stat().st_size < start + 2 * shape[0] * shape[1]:
        raise InputError("file cut short")
    if path.stat().st_size >= start + 2 * (shape[0] + 1) * shape[1]:
        raise InputError("more pixels than its header describes")
    return shape, start


def read_his(path: Path) -> Array:
    """The stored values [row, column]: 65536 minus the intensity."""
    shape, start = read_header(path)
    return np.fromfile(path, "<u2", shape[0] * shape[1], offset=start).reshape(shape)
