"""The kinds of scan that are read, and which of them a path is."""

from pathlib import Path
from pkgutil import resolve_name

from .interface import Scanner

# They are asked in this order. RTK's takes whatever comes with a geometry file, so it stays last.
SCANNERS = [
    "rtk_dynamic.io.scanners.elekta.scanner:Xvi",
    "rtk_dynamic.io.scanners.varian.scanner:TrueBeam",
    "rtk_dynamic.io.scanners.hdf5.scanner:Hdf5",
    "rtk_dynamic.io.scanners.rtk.scanner:RtkProjections",
]


def scanners(*, with_geometry: bool = False) -> list[Scanner]:
    """Those that can read a scan with a geometry file of the user's, or else without one."""
    everyone = [resolve_name(name)() for name in SCANNERS]
    if with_geometry:
        return [scanner for scanner in everyone if "geometry" in scanner.accepts]
    return [scanner for scanner in everyone if not scanner.needs_geometry]


def scanner_of(path: Path, candidates: list[Scanner]) -> Scanner | None:
    return next((scanner for scanner in candidates if scanner.detect(path)), None)


def scan_named_by(path: Path) -> Path:
    """The scan's folder if `path` is a file that stands for it, such as its list of frames, or else `path`."""
    if any(path.name.lower() in scanner.index_files for scanner in scanners()):
        return path.parent
    return path


def none_recognised() -> str:
    """For messages: "no XVI scan (_Frames.xml and .his files)", and so on for each kind that needs no flag."""
    return " and ".join(f"no {scanner.name} scan ({scanner.files})" for scanner in scanners())
