"""The empty beam of each frame: the air scan nearest in angle, scaled to the frame's own pulse."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.privacy import naming, private_path

from .settings import Settings, beside
from .xim import Xim, read_xim

_NAME = re.compile(r"filter.*\.xim", re.IGNORECASE)
_SAME_OUTPUT = 1.25  # the factor within which the chamber and mA × ms must agree; chosen, not tuned


def air_files(folder: Path) -> list[Path]:
    """Those in the export's Calibrations, or else beside the frames."""
    top = beside(folder, "Calibrations") or folder
    return sorted(Path(place, name) for place, _, names in os.walk(top) for name in names if _NAME.fullmatch(name))


def air_scans(files: Iterable[Path], frame: Xim, clockwise: bool) -> tuple[list[Xim], list[str]]:
    """The set that was taken as `frame` was, and warnings. An export can hold those of several modes."""
    sets: dict[Path, list[Xim]] = defaultdict(list)
    warnings = []
    for file in files:
        try:
            scan = read_xim(file)
            if 0 in scan.shape or scan.counts().max() <= 0:
                raise InputError("empty")
            sets[file.parent].append(scan)
        except (InputError, OSError) as cause:
            why = cause if isinstance(cause, InputError) else "file cannot be read"
            warnings.append(f"passed over the air scan {private_path(file.name)} ({why})")
    if not sets:
        raise InputError("has no readable air scan (Calibrations/AIR-*/**/Filter*.xim); give them with --flat, or --i0")
    scans = [scan for members in sets.values() for scan in members if scan.shape == frame.shape]
    if not scans:
        raise InputError("no air scan has the size of the frames; give the right ones with --flat")
    for name, what in (("KVCollimatorShape", "bow tie"), ("KVKiloVolts", "voltage")):
        alike = [scan for scan in scans if _agree(scan.properties.get(name), frame.properties.get(name))]
        if not alike:
            warnings.append(f"no air scan was taken with the frames' {what}, so attenuation is wrong; see --flat")
        scans = alike or scans
    # Without the frames' word on the bow tie, the usual scan is the one that has it.
    scans = [scan for scan in scans if has_bow_tie(scan)] or scans
    scans = [scan for scan in scans if scan.path.parent.name.lower() == "current"] or scans
    folders = sorted({scan.path.parent for scan in scans})
    if len(folders) > 1:
        warnings.append(f"{len(folders)} sets of air scans fit the frames, and the newest was taken; see --flat")
        newest = max(scans, key=lambda scan: scan.number("StartTime") or 0).path.parent
        scans = [scan for scan in scans if scan.path.parent == newest]
    way = "_cw" if clockwise else "_cc"
    return [scan for scan in scans if way in scan.path.name.lower()] or scans, warnings


def has_bow_tie(image: Xim) -> bool | None:
    shape = str(image.properties.get("KVCollimatorShape", "")).lower()
    if "fan" in shape or "bowtie" in image.path.name.lower():
        return True
    return False if shape.startswith("none") else None


def empty_beams(scans: list[Xim], frames: list[Xim], settings: Settings) -> tuple[Callable[[int], Array], list[str]]:
    """The counts [row, column] that a view would have without the patient, and warnings."""
    apart = np.subtract.outer([_gantry(frame) for frame in frames], [_gantry(scan) for scan in scans])
    nearest = np.abs((apart + 180) % 360 - 180).argmin(1)
    scales, warnings = _scales(frames, [scans[k] for k in nearest], settings)
    images = {}
    for k in np.unique(nearest):
        with naming(scans[k].path):
            images[k] = scans[k].counts().astype(np.float32)
    return lambda view: images[nearest[view]] * np.float32(scales[view]), warnings


def _scales(frames: list[Xim], scans: list[Xim], settings: Settings) -> tuple[Array, list[str]]:
    """Each frame's output over that of its air scan. The chamber measures what mA × ms only asks for."""

    def stated(images: list[Xim], name: str, otherwise: float | None = None) -> Array:
        return np.array([image.positive(name) or otherwise for image in images], float)

    nominal = stated(frames, "KVMilliAmperes", settings.positive("Current")) / stated(scans, "KVMilliAmperes")
    nominal *= stated(frames, "KVMilliSeconds", settings.positive("PulseLength")) / stated(scans, "KVMilliSeconds")
    pulses = stated(frames, "KVNormChamber")
    measured = pulses / stated(scans, "KVNormChamber")
    warnings = []
    if np.isfinite(ratios := measured / nominal).any():
        ratio = np.nanmedian(ratios)
        if 1 / _SAME_OUTPUT < ratio < _SAME_OUTPUT:
            nominal *= ratio
        else:
            measured /= ratio
            warnings.append(f"KVNormChamber gives {ratio:.3g} times the output that mA × ms do; the latter set I0")
    elif np.isfinite(pulses / nominal).any():  # air scans without a reading
        measured = pulses / np.nanmedian(pulses / nominal)
    scales = np.where(np.isnan(measured), nominal, measured)
    if np.isnan(scales).all():
        raise InputError("neither KVNormChamber nor mA and ms relate the frames' exposure to that of the air scans")
    return np.where(np.isnan(scales), np.nanmedian(scales), scales), warnings


def _gantry(image: Xim) -> float:
    """In degrees on Varian's scale, where the tube is 90° ahead of the treatment head."""
    gantry = image.number("GantryRtn")
    return (image.number("KVSourceRtn") or 0) - 90 if gantry is None else gantry


def _agree(one: object, other: object) -> bool:
    """What is not stated contradicts nothing."""
    if isinstance(one, int | float) and isinstance(other, int | float):
        return abs(one - other) < 1
    return not one or not other or one == other
