"""Reading a scan, whatever its kind."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtk_dynamic.core.beam import Beam
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import transformed
from rtk_dynamic.core.orientation import PATIENT_POSITIONS, rtk_to_lps
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.io.privacy import PathLike, naming
from rtk_dynamic.io.scanners.elekta.folder import read_xvi
from rtk_dynamic.io.scanners.elekta.his import is_frame_file
from rtk_dynamic.io.scanners.rtk.projections import OPTIONS
from rtk_dynamic.io.scanners.rtk.stacks import read_stack

BOW_TIES = {"none": False, "f0": False, "bow-tie": True, "f1": True}


def read_scan(
    path: PathLike,
    geometry: PathLike | None = None,
    *,
    i0: float | None = None,
    flat: PathLike | None = None,
    kv: float | None = None,
    kv_filter: str | None = None,
    anti_scatter_grid: bool | None = None,
    patient_position: str = "HFS",
    frame_of_reference: str | None = None,
    **rtk_options: Any,
) -> Scan:
    """Read an Elekta XVI folder or, with an RTK `geometry` file, a stack or a folder of projections.

    `i0` is the intensity of a ray through air; 0 asks for an estimate. `patient_position` is HFS, HFP, FFS or FFP.
    `flat` is an image file of the empty beam, one for each view or one for all, for projections that are counts.
    `kv`, `kv_filter` ("none" or "bow-tie", or Elekta's "F0" or "F1") and `anti_scatter_grid` describe the beam, and
    override an XVI export. With `kv`, a stack of line integrals is taken to be ln(I0 / I) as measured.
    `frame_of_reference` is "lps" (the patient's axes, the default for XVI) or "rtk" (the default with `geometry`).
    `rtk_options` go to RTK's ProjectionsReader under the names of RTK's flags, such as `regexp` and `binning`.
    """
    position = patient_position.upper()
    axes = (frame_of_reference or ("lps" if geometry is None else "rtk")).lower()
    if position not in PATIENT_POSITIONS:
        raise InputError(f"patient_position must be one of {', '.join(PATIENT_POSITIONS)}, not {patient_position!r}")
    if axes not in ("lps", "rtk"):
        raise InputError(f"frame_of_reference must be 'lps' or 'rtk', not {frame_of_reference!r}")
    if i0 is not None and not 0 <= i0 < math.inf:
        raise InputError(f"i0 must be positive, or 0 for an estimate, not {i0}")
    if unknown := set(rtk_options) - set(OPTIONS):
        raise TypeError(f"read_scan() got an unexpected keyword argument {min(unknown)!r}")
    options = {name: value for name, value in rtk_options.items() if value is not None and value is not False}
    stated = _stated_beam(kv, kv_filter, anti_scatter_grid)
    with naming(path):
        geometry, flat = (None if file is None else Path(file) for file in (geometry, flat))
        scan, elekta = _read(Path(path), geometry, i0, flat, options, kv is not None)
        scan = _described(scan, stated, options)
    return _oriented(scan, axes, position, elekta)


def find_scans(root: PathLike) -> list[Path]:
    """Every folder, `root` included, that holds XVI frames or their list, in the order of their names."""
    with naming(root):
        os.scandir(root).close()
    found: list[Path] = []
    visited = set()
    # A folder that cannot be listed may hold a scan, so it is returned, and fails with a reason when it is read.
    for top, folders, names in os.walk(root, onerror=lambda e: found.append(Path(e.filename)), followlinks=True):
        real = os.path.realpath(top)
        if real not in visited and _is_xvi(names):
            found.append(Path(top))
        folders[:] = [] if real in visited else sorted(name for name in folders if not name.startswith("."))
        visited.add(real)
    return sorted(found)


def _is_xvi(names: list[str]) -> bool:
    return any(is_frame_file(name) or name.lower() == "_frames.xml" for name in names)


def _stated_beam(kv: float | None, kv_filter: str | None, grid: bool | None) -> dict[str, Any]:
    """The fields of a Beam that the user gave, checked before any file is read."""
    bow_tie = None if kv_filter is None else BOW_TIES.get(str(kv_filter).strip().lower())
    if kv_filter is not None and bow_tie is None:
        raise InputError(f"kv_filter must be none or bow-tie, or else F0 or F1, not {kv_filter!r}")
    if grid not in (True, False, None):
        raise InputError(f"anti_scatter_grid must be True or False, not {grid!r}")
    Beam(kv=kv)
    fields = {"kv": kv and float(kv), "bow_tie": bow_tie, "anti_scatter_grid": grid and bool(grid)}
    return {name: value for name, value in fields.items() if value is not None}


def _described(scan: Scan, stated: dict[str, Any], options: dict[str, Any]) -> Scan:
    if scan.beam is None:
        if any(stated.values()):
            raise InputError("holds line integrals, which are not corrected unless --kv says that they are as measured")
        return scan
    twice = [
        f"--{flag} has corrected {effect} already; with --kv, leave {effect} out of --corrections"
        for flag, effect in (("spr", "scatter"), ("wpc", "hardening"))
        if flag in options and "kv" in stated
    ]
    return replace(scan, beam=replace(scan.beam, **stated), warnings=(*scan.warnings, *twice))


def _read(
    path: Path, geometry: Path | None, i0: float | None, flat: Path | None, options: dict[str, Any], measured: bool
) -> tuple[Scan, bool]:
    """The scan in RTK's axes, and whether it is Elekta's."""
    path.stat()
    if path.name.lower() == "_frames.xml":
        path = path.parent
    elekta = path.is_dir() and _is_xvi(os.listdir(path))
    if flat is not None and (elekta or geometry is None):
        raise InputError("flat fields are for a stack or folder of counts with --geometry, not for an XVI folder")
    if elekta and not options:
        return read_xvi(path, geometry, None if i0 is None else float(i0)), True
    if geometry is not None:
        options = options if i0 is None else options | {"i0": float(i0)}
        return read_stack(path, geometry, options, flat, measured), elekta
    if options:
        raise InputError(f"{min(options)} is an option of RTK's reader, which needs --geometry")
    if not path.is_dir():
        raise InputError("is a file; give an XVI folder, or a stack of projections with --geometry")
    if not (below := find_scans(path)):
        raise InputError("holds no XVI scan (_Frames.xml and .his files); other projections need --geometry")
    if len(below) > 1:
        raise InputError(f"holds {len(below)} XVI scans; name the folder of one, or use `rtk-dynamic batch`")
    with naming(below[0]):
        return read_xvi(below[0], None, None if i0 is None else float(i0)), True


def _oriented(scan: Scan, axes: str, position: str, elekta: bool) -> Scan:
    if axes == "rtk":
        idle = (f"the patient position {position} has no effect in RTK's axes; see --frame-of-reference",)
        return replace(scan, warnings=scan.warnings + idle * (position != "HFS"))
    assumed = (
        "the geometry was taken to follow IEC 61217; one converted from Elekta's does not: check left and right",
    )
    return replace(
        scan,
        geometry=transformed(scan.geometry, rtk_to_lps(position, elekta=elekta)),
        frame_of_reference="lps",
        warnings=scan.warnings + assumed * (not elekta),
        facts={**scan.facts, "patient_position": position},
    )
