"""Projections with RTK's geometry.xml among the scanners."""

from pathlib import Path

from rtk_dynamic.core.scan import Scan
from rtk_dynamic.io.scanners.interface import ReadOptions, Scanner

from .projections import OPTIONS
from .stacks import read_stack


class RtkProjections(Scanner):
    name = "RTK"
    files = "a stack or a folder of projections, with a geometry.xml"
    accepts = ("geometry", "i0", "flat", "dark", *OPTIONS)
    needs_geometry = True

    def detect(self, path: Path) -> bool:
        """The geometry file vouches for any path."""
        return True

    def read(self, path: Path, options: ReadOptions) -> Scan:
        return read_stack(path, options)
