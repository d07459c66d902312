"""Elekta XVI among the scanners."""

import os
from collections.abc import Iterator
from pathlib import Path

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.orientation import SCANNER_AXES
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.io.scanners.interface import ReadOptions, Scanner
from rtk_dynamic.io.scanners.rtk.projections import OPTIONS
from rtk_dynamic.io.scanners.rtk.stacks import read_stack
from rtk_dynamic.io.scanners.window import WINDOW_OPTIONS

from .folder import read_xvi
from .his import is_frame_file

_FRAME_LIST = "_frames.xml"


class Xvi(Scanner):
    name = "XVI"
    files = "_Frames.xml and .his files"
    axes = SCANNER_AXES["elekta"]
    accepts = ("geometry", "i0", *OPTIONS)
    index_files = (_FRAME_LIST,)

    def detect(self, path: Path) -> bool:
        return path.is_dir() and any(is_frame_file(name) or name.lower() == _FRAME_LIST for name in os.listdir(path))

    def read(self, path: Path, options: ReadOptions) -> Scan:
        if not (others := set(options.rtk) - set(WINDOW_OPTIONS)):
            return read_xvi(path, options)
        if options.geometry is None:
            raise InputError(f"{min(others)} is an option of RTK's reader, which needs --geometry")
        return read_stack(path, options)

    def fingerprint(self, path: Path) -> Iterator[bytes]:
        """The frames' names and sizes, their list, and three of them. Batches name their results by it: keep it."""
        files = sorted(path.iterdir(), key=lambda file: file.name.lower())
        frames = [file for file in files if is_frame_file(file.name)]
        yield repr([(file.name.lower(), file.stat().st_size) for file in frames]).encode()
        lists = [file for file in files if file.name.lower() == _FRAME_LIST]
        for file in lists + frames[:: len(frames) // 3 + 1]:
            with file.open("rb") as stream:
                yield stream.read(2**24)
