"""The frames of one acquisition, and why some cannot be used."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.threads import in_parallel
from rtk_dynamic.io.limits import MAX_FRAMES
from rtk_dynamic.io.privacy import file_error
from rtk_dynamic.io.scanners.frame_checks import dropped, stray_angles, usable, weak_frames
from rtk_dynamic.io.scanners.treatment_beam import brief_bursts

from .xim import Xim, read_xim

LABEL = "Proj"
_NAME = re.compile(r"proj_(\d{1,9})\.xim", re.IGNORECASE | re.ASCII)
_LARGEST_ANGLE, _LARGEST_OFFSET = 3600, 50  # degrees and cm, beyond which a number is taken for damage; chosen


@dataclass(frozen=True)
class Acquisition:
    """By the number in their names: all frames from the first file to the last, those that are kept, and the faults."""

    numbers: range
    kept: dict[int, Xim]
    faults: dict[int, str]
    warnings: list[str]


def is_frame_file(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def acquisition(folder: Path) -> Acquisition:
    files = _frame_files(folder)
    numbers = range(min(files), max(files) + 1)
    if len(numbers) > MAX_FRAMES:
        raise InputError(f"its frames are numbered from {numbers[0]} to {numbers[-1]}, more than {MAX_FRAMES}")
    faults = {number: "no .xim file" for number in numbers if number not in files}
    frames, levels = {}, {}
    for number, found in zip(files, in_parallel(_examined, files.values()), strict=True):
        if isinstance(found, str):
            faults[number] = found
        else:
            frames[number], levels[number] = found

    def left() -> list[int]:
        return usable(numbers, faults, files, LABEL)

    shape = Counter(frames[number].shape for number in left()).most_common(1)[0][0]
    faults |= {number: "not the size of the other frames" for number in left() if frames[number].shape != shape}
    angles = {number: frames[number].properties["KVSourceRtn"] for number in left()}
    faults |= stray_angles(angles)
    faults |= weak_frames({number: levels[number] for number in left()})
    faults |= brief_bursts({number: bool(frames[number].number("MVBeamOn")) for number in left()}, angles)
    return Acquisition(numbers, {number: frames[number] for number in left()}, faults, dropped(faults, files, LABEL))


def _frame_files(folder: Path) -> dict[int, Path]:
    files: dict[int, Path] = {}
    for path in sorted(folder.iterdir()):
        if (match := _NAME.fullmatch(path.name)) and files.setdefault(int(match[1]), path) != path:
            raise file_error(path, f"another file has the same number, {int(match[1])}")
    if not files:
        raise InputError("holds no frames named like Acquisitions/*/Proj_00000.xim")
    return dict(sorted(files.items()))


def _examined(path: Path) -> tuple[Xim, float] | str:
    """The frame and its mean count, or its fault."""
    try:
        frame = read_xim(path)
        if 0 in frame.shape:
            return "empty"
        counts = frame.counts()
    except OSError:
        return "file cannot be read"
    except InputError as cause:
        return str(cause)
    angle, offsets = frame.number("KVSourceRtn"), [frame.number(f"KVDetector{axis}") for axis in ("Lat", "Lng")]
    if angle is None or abs(angle) > _LARGEST_ANGLE:
        return "no readable angle"
    if any(offset is None or abs(offset) > _LARGEST_OFFSET for offset in offsets):
        return "no readable panel position"
    if counts.max() <= 0:
        return "blank image"
    return frame, float(counts[::4].mean())
