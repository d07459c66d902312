"""Varian TrueBeam among the scanners."""

import os
from collections.abc import Iterator
from pathlib import Path

from rtk_dynamic.core.orientation import SCANNER_AXES
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.io.scanners.elekta.names import entry
from rtk_dynamic.io.scanners.interface import ReadOptions, Scanner
from rtk_dynamic.io.scanners.window import WINDOW_OPTIONS

from .air import air_files
from .folder import read_truebeam
from .frames import is_frame_file
from .settings import beside


class TrueBeam(Scanner):
    """The scan is the folder of one acquisition's frames, since an export may hold several."""

    name = "TrueBeam"
    files = "Proj_*.xim files"
    axes = SCANNER_AXES["varian"]
    accepts = ("i0", "flat", *WINDOW_OPTIONS)
    index_files = ("scan.xml",)

    def detect(self, path: Path) -> bool:
        if not path.is_dir():
            return False
        names = os.listdir(path)
        if any(map(is_frame_file, names)):
            return True
        # An export that has lost all its frames must fail in a batch, and not be overlooked.
        if not {"scan.xml", "acquisitions"} <= {name.lower() for name in names}:
            return False
        below = (entry(path, "Acquisitions") or path).glob("*")
        return not any(is_frame_file(part.name) or (part.is_dir() and self.detect(part)) for part in below)

    def read(self, path: Path, options: ReadOptions) -> Scan:
        return read_truebeam(path, options)

    def fingerprint(self, path: Path) -> Iterator[bytes]:
        """The names and sizes of frames and air scans, Scan.xml, and three frames. Batches name results by it."""
        frames = sorted((file for file in path.iterdir() if is_frame_file(file.name)), key=lambda f: f.name.lower())
        yield repr(sorted((file.name.lower(), file.stat().st_size) for file in frames + air_files(path))).encode()
        for file in filter(None, [beside(path, "Scan.xml"), *frames[:: len(frames) // 3 + 1]]):
            with file.open("rb") as stream:
                yield stream.read(2**24)
