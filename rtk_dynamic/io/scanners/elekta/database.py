"""IMAGE.DBF and FRAME.DBF, the dBase tables that list the frames before XVI 5."""

import os
import struct
from collections.abc import Collection
from pathlib import Path

import numpy as np

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.privacy import file_error, naming

from .frames import FrameList, frame_list
from .names import entry

_COLUMNS = {
    "PROJ_ANG": "gantryangle",
    "U_CENTRE": "ucentre",
    "V_CENTRE": "vcentre",
    # These are not known to exist, and are used where they do.
    "SEQ": "seq",
    "DELTA_MS": "deltams",
    "EXPOSED": "exposed",
    "INACTIVE": "inactive",
}
_LEVELS_UP = 3  # db/patient_<ID>/IMAGES/img_<UID>
_BLOCK_BYTES = 2**22


def find_tables(folder: Path) -> tuple[Path, Path] | None:
    """The nearest IMAGE.DBF and FRAME.DBF in or above a scan's folder."""
    folder = Path(os.path.abspath(folder))
    for place in [folder, *folder.parents][: _LEVELS_UP + 1]:
        images, frames = entry(place, "IMAGE.DBF"), entry(place, "FRAME.DBF")
        if images and frames:
            return images, frames
    return None


def read_database(images: Path, frames: Path, uids: Collection[str]) -> FrameList:
    """The frames of the scan that has one of these DICOM UIDs; the first UID that is listed counts."""
    for uid in uids:
        if found := {row["DBID"] for row in select_rows(images, "DICOM_UID", uid, ["DBID"])}:
            break
    else:
        raise file_error(images, "lists no scan with the UID of this folder or of its .his files")
    if len(found) > 1:
        raise file_error(images, "lists this scan's UID more than once")
    rows = select_rows(frames, "IMA_DBID", found.pop(), ["PROJ_ANG", "U_CENTRE", "V_CENTRE"])
    with naming(frames):
        return frame_list(frames, [{_COLUMNS[c]: row[c] for c in _COLUMNS if c in row} for row in rows], uid, {})


def select_rows(path: Path, column: str, value: str, needed: list[str]) -> list[dict[str, str]]:
    """The rows, not deleted, whose `column` holds `value`. A clinic's table is large, so it is read in blocks."""
    with naming(path), path.open("rb") as stream:
        count, start, width = struct.unpack("<4xIHH20x", stream.read(32).ljust(32, b"\0"))
        fields = _fields(stream.read(max(start - 32, 0)), width)
        if missing := [name for name in (column, *needed) if name not in fields]:
            raise InputError(f"has no column {missing[0]}")
        if path.stat().st_size < start + count * width:
            raise InputError(f"is cut short: its header promises {count} rows")
        rows, block = [], _BLOCK_BYTES // width
        for first in range(0, count, block):
            records = np.frombuffer(stream.read(min(block, count - first) * width), np.uint8).reshape(-1, width)
            kind, place = fields[column]
            keys = np.ascontiguousarray(records[:, place]).view(f"S{place.stop - place.start}")[:, 0]
            wanted = [key for key in np.unique(keys) if _text(kind, key.ljust(keys.itemsize, b"\0")) == value]
            for record in records[np.isin(keys, np.array(wanted, keys.dtype)) & (records[:, 0] != ord("*"))]:
                rows.append({name: _text(kind, record[place].tobytes()) for name, (kind, place) in fields.items()})
        return rows


def _fields(header: bytes, width: int) -> dict[str, tuple[bytes, slice]]:
    """Each column's type and place in a record, whose first byte is the mark of deletion."""
    fields, end = {}, 1
    for offset in range(0, len(header) - 31, 32):
        if header[offset] == ord("\r"):
            break
        name, kind, length = struct.unpack_from("<11sc4xB", header, offset)
        if length:
            fields[name.partition(b"\0")[0].decode("latin-1").strip().upper()] = kind, slice(end, end + length)
        end += length
    if not fields or end != width:
        raise InputError("is cut short or is not a dBase table")
    return fields


def _text(kind: bytes, data: bytes) -> str:
    """FoxPro's integers and doubles are binary; all else is text."""
    binary = {(b"I", 4): "<i", (b"B", 8): "<d"}.get((kind, len(data)))
    return str(struct.unpack(binary, data)[0]) if binary else data.decode("latin-1").strip(" \0")
