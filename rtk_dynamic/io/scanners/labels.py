"""Names made from content, which say nothing of the patient."""

import hashlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from rtk_dynamic.core.arrays import Array

from .registry import scanner_of, scanners


def digest(*arrays: Array) -> str:
    sha = hashlib.sha256()
    for array in arrays:
        sha.update(str(array.shape).encode())
        for part in np.atleast_2d(array):
            sha.update(part.tobytes())
    return sha.hexdigest()


def scan_label(path: Path) -> str:
    """A name such as scan-3fa94c01be72, made from the content of a scan that `find_scans` found.

    It stays when the archive moves or grows, and changes when a frame is added or the geometry is repaired. A name made
    from the path could hand one patient the result of another, or be traced back by trying IDs.
    """
    sha = hashlib.sha256()
    with suppress(OSError):  # an unreadable scan still needs a name, to be reported by
        if scanner := scanner_of(path, scanners()):
            for block in scanner.fingerprint(path):
                sha.update(block)
    return f"scan-{sha.hexdigest()[:12]}"
