"""Reading a scan, whatever its kind."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..geometry import Geometry, transformed
from ..scan import Scan
from .images import read_oriented
from .orientation import rtk_to_lps
from .privacy import PathLike, naming
from .rtk_geometry import read_trajectory, with_pixels
from .text import read_text, read_xml


def read_scan(
    path: PathLike,
    geometry: PathLike | None = None,
    *,
    i0: float | None = None,
    patient_position: str = "HFS",
    frame_of_reference: str | None = None,
) -> Scan:
    """An XVI folder, or a stack of line integrals with an RTK geometry.xml."""
    path = Path(path)
    with naming(path):
        if geometry is None:
            scan = _read_xvi(path, i0)
        else:
            stack = read_oriented(path)
            scan = Scan(stack.values, with_pixels(read_trajectory(Path(geometry)), stack), facts={"kind": "stack"})
    if (frame_of_reference or ("rtk" if geometry else "lps")) == "rtk":
        return scan
    matrix = rtk_to_lps(patient_position, elekta=geometry is None)
    return replace(scan, geometry=transformed(scan.geometry, matrix), frame_of_reference="lps")


def find_scans(root: PathLike) -> list[Path]:
    """Every XVI scan in or below a folder."""
    return sorted(Path(top) for top, _, names in os.walk(root) if any(n.lower().endswith(".his") for n in names))


def _read_xvi(folder: Path, i0: float | None) -> Scan:
    frames = list(read_xml(folder / "_Frames.xml").iter("frame"))
    angles, u, v, ms = np.array(
        [[float(f.findtext(t, "nan")) for t in ("gantryangle", "ucentre", "vcentre", "deltams")] for f in frames]
    ).T
    if i0 is None:
        lines = read_text(next(folder.glob("Reconstruction/*.INI.XVI"))).splitlines()
        ini = {k: float(x) for k, _, x in (line.partition("=") for line in lines) if x[:1].isdigit()}
        i0 = ini["FloodImageOpenNorm"] * ini["TubeMA"] * ini["TubeKVLength"]
        i0 /= ini["FloodImageOpenMA"] * ini["FloodImageOpenMS"]
    raw = np.array([np.fromfile(file, "<u2", offset=100) for file in sorted(folder.glob("*.his"))])
    side = round(raw.shape[1] ** 0.5)
    values = np.log(i0 / (65536 - np.arange(65536))).astype("f4")[raw.reshape(-1, side, side)[:, 4:-4, 4:-4]]
    views = Geometry.circular(
        angles, sid=1000, sdd=1536, shape=(side - 8, side - 8), pixel_spacing=409.6 / side,
        projection_offset_x=-u, projection_offset_y=-v,
    )  # fmt: skip
    return Scan(values, views, times=ms / 1000, facts={"kind": "xvi", "i0": i0})
