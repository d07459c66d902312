"""Finding and reading scans, whatever their kind."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtk_dynamic.core.beam import Beam
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.orientation import PATIENT_POSITIONS, SCANNER_AXES
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.io.privacy import PathLike, naming

from .clipping import measured_by
from .interface import ReadOptions, Scanner
from .patient_axes import with_patient_axes
from .registry import none_recognised, scan_named_by, scanner_of, scanners
from .rtk.projections import OPTIONS

BOW_TIES = {"none": False, "f0": False, "bow-tie": True, "f1": True}  # the values of kv_filter


class _Fallback(str):
    """A default that can be told from the same text when a caller gives it."""


_UNLESS_STATED = _Fallback("HFS")


def read_scan(
    path: PathLike,
    geometry: PathLike | None = None,
    *,
    i0: float | None = None,
    flat: PathLike | None = None,
    dark: PathLike | None = None,
    kv: float | None = None,
    kv_filter: str | None = None,
    anti_scatter_grid: bool | None = None,
    patient_position: str = _UNLESS_STATED,
    scanner_axes: str | None = None,
    frame_of_reference: str | None = None,
    **rtk_options: Any,
) -> Scan:
    """Read a scanner's export, or projections with an RTK geometry file.

    Exports are Elekta XVI and Varian TrueBeam folders, and HDF5 files in the Data Exchange or NXtomo layout.

    Args:
        path: The export, or a folder above it that holds no other. With `geometry`, a stack or a folder of projections.
        geometry: RTK's geometry.xml.
        i0: The intensity of a ray through air, which turns counts into line integrals; 0 asks for an estimate.
        flat: Images of the empty beam, for projections that are counts: one for each view, or any other number, which
            are averaged. It is a file, a folder, or a name with * in it.
        dark: Images without beam, likewise. They are averaged.
        kv: The tube voltage in kV. With it, a stack of line integrals is taken to be ln(I0 / I) as measured. It
            overrides what an export says, as do the next two.
        kv_filter: "none" or "bow-tie", or their other names "F0" and "F1".
        anti_scatter_grid: Whether the panel has one.
        patient_position: "HFS", "HFP", "FFS" or "FFP": head or feet first, supine or prone. If it is left out, the
            export's holds, and "HFS" only if that states none.
        scanner_axes: Whose axes `geometry` is in: "elekta" or "varian" if RTK's tools made it of their files, or "iec".
        frame_of_reference: "lps" for the patient's axes, or "rtk" for RTK's fixed ones. The default is "lps" for an
            export whose axes are known, and "rtk" with `geometry`.
        **rtk_options: For RTK's ProjectionsReader, under the names of RTK's flags, such as `regexp` and `binning`.

    Returns:
        The scan. Its `warnings` say what was dropped, repaired or estimated.

    Examples:
        >>> rtk_dynamic.write_scan(scan, "scan")
        >>> rtk_dynamic.read_scan("scan/projections.mha", "scan/geometry.xml").projections.shape
        (48, 32, 40)
        >>> rtk_dynamic.read_scan("xvi_export", patient_position="FFS")  # doctest: +SKIP
    """
    position = None if patient_position is _UNLESS_STATED else patient_position.upper()
    maker = scanner_axes.lower() if scanner_axes else None
    wanted_axes = frame_of_reference.lower() if frame_of_reference else None
    if position not in (*PATIENT_POSITIONS, None):
        raise InputError(f"patient_position must be one of {', '.join(PATIENT_POSITIONS)}, not {patient_position!r}")
    if maker not in (*SCANNER_AXES, None):
        raise InputError(f"scanner_axes must be one of {', '.join(SCANNER_AXES)}, not {scanner_axes!r}")
    if wanted_axes not in ("lps", "rtk", None):
        raise InputError(f"frame_of_reference must be 'lps' or 'rtk', not {frame_of_reference!r}")
    if i0 is not None and not 0 <= i0 < math.inf:
        raise InputError(f"i0 must be positive, or 0 for an estimate, not {i0}")
    if unknown := set(rtk_options) - set(OPTIONS):
        raise TypeError(f"read_scan() got an unexpected keyword argument {min(unknown)!r}")
    stated = _stated_beam(kv, kv_filter, anti_scatter_grid)
    options = ReadOptions(
        geometry=None if geometry is None else Path(geometry),
        i0=None if i0 is None else float(i0),
        flat=None if flat is None else Path(flat),
        dark=None if dark is None else Path(dark),
        kv=stated.get("kv"),
        rtk={name: value for name, value in rtk_options.items() if value is not None and value is not False},
    )
    with naming(path):
        scanner, source = _recognise(Path(path), options)
        _check_accepted(scanner, options)
        with naming(source):
            scan = scanner.read(source, options)
        scan = _with_stated_beam(scan, stated)
        axes = SCANNER_AXES[maker] if maker else scanner.axes
        in_lps = wanted_axes == "lps" or (wanted_axes is None and scanner.axes is not None and geometry is None)
        return with_patient_axes(scan, axes, position, in_lps)


def find_scans(root: PathLike) -> list[Path]:
    """Every folder or file, `root` included, that is read without a geometry file, in the order of their names.

    What cannot be opened may hold a scan, so it is returned, and fails with a reason when it is read.
    """
    candidates = scanners()

    def is_scan(path: Path) -> bool:
        try:
            return scanner_of(path, candidates) is not None
        except OSError:
            return True

    with naming(root):
        if Path(root).is_file() and is_scan(Path(root)):
            return [Path(root)]
        os.scandir(root).close()
    found: list[Path] = []
    visited = set()
    for top, folders, names in os.walk(root, onerror=lambda e: found.append(Path(e.filename)), followlinks=True):
        if os.path.realpath(top) in visited:
            folders.clear()
            continue
        visited.add(os.path.realpath(top))
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        if is_scan(Path(top)):
            found.append(Path(top))
        else:
            files = [Path(top, name) for name in names if not name.startswith(".")]
            found.extend(filter(is_scan, files))
    return sorted(found)


def _recognise(path: Path, options: ReadOptions) -> tuple[Scanner, Path]:
    """The scanner, and the scan that `path` is, stands for or holds."""
    path.stat()
    path = scan_named_by(path)
    if scanner := scanner_of(path, scanners(with_geometry=options.geometry is not None)):
        return scanner, path
    if not path.is_dir():
        raise InputError(f"is a file, and {none_recognised()}; a stack of projections needs --geometry")
    below = find_scans(path)
    if not below:
        raise InputError(f"holds {none_recognised()}; other projections need --geometry")
    if len(below) > 1:
        raise InputError(f"holds {len(below)} scans; name one of them, or use `rtk-dynamic batch`")
    with naming(below[0]):
        if scanner := scanner_of(below[0], scanners()):
            return scanner, below[0]
        raise InputError("cannot be opened")


def _check_accepted(scanner: Scanner, options: ReadOptions) -> None:
    given = {"i0": options.i0, "flat": options.flat, "dark": options.dark, **options.rtk}
    for name, value in given.items():
        if value is not None and name not in scanner.accepts:
            raise InputError(f"{name} does not apply to {scanner.name} scans; it is for other projections")


def _stated_beam(kv: float | None, kv_filter: str | None, grid: bool | None) -> dict[str, Any]:
    """The fields of a Beam that the user gave, checked before any file is read."""
    stated: dict[str, Any] = {}
    if kv_filter is not None:
        stated["bow_tie"] = BOW_TIES.get(str(kv_filter).strip().lower())
        if stated["bow_tie"] is None:
            raise InputError(f"kv_filter must be none or bow-tie, or else F0 or F1, not {kv_filter!r}")
    if grid is not None:
        if grid not in (True, False):
            raise InputError(f"anti_scatter_grid must be True or False, not {grid!r}")
        stated["anti_scatter_grid"] = bool(grid)
    if kv is not None:
        Beam(kv=kv)
        stated["kv"] = float(kv)
    return stated


def _with_stated_beam(scan: Scan, stated: dict[str, Any]) -> Scan:
    if scan.beam is not None:
        return replace(scan, beam=replace(scan.beam, **stated))
    if "kv" in stated:
        return measured_by(Beam(**stated), scan)
    if any(stated.values()):
        raise InputError("holds line integrals, which are not corrected unless --kv says that they are as measured")
    return scan
