"""Names made from content, which say nothing of the patient."""

import hashlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.io.scanners.elekta.his import is_frame_file


def digest(*arrays: Array) -> str:
    sha = hashlib.sha256()
    for array in arrays:
        sha.update(str(array.shape).encode())
        for part in np.atleast_2d(array):
            sha.update(part.tobytes())
    return sha.hexdigest()


def scan_label(folder: Path) -> str:
    """A name such as scan-3fa94c01be72, made from an XVI folder's content.

    It stays when the archive moves or grows, and changes when a frame is added or the geometry is repaired. A name made
    from the path could hand one patient the result of another, or be traced back by trying IDs.
    """
    sha = hashlib.sha256()
    with suppress(OSError):  # an unreadable scan still needs a name, to be reported by
        files = sorted(folder.iterdir(), key=lambda file: file.name.lower())
        frames = [file for file in files if is_frame_file(file.name)]
        sha.update(repr([(file.name.lower(), file.stat().st_size) for file in frames]).encode())
        for file in [file for file in files if file.name.lower() == "_frames.xml"] + frames[:: len(frames) // 3 + 1]:
            with file.open("rb") as stream:
                sha.update(stream.read(2**24))
    return f"scan-{sha.hexdigest()[:12]}"
