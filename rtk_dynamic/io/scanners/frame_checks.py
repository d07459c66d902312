"""What can be wrong with single frames of any export, and how the losses are told. Frames go by their numbers."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.clocks import in_step
from rtk_dynamic.io.privacy import private_path

from .treatment_beam import BEAM_ON

NOT_TAKEN = ("inactive", "not exposed", "empty", BEAM_ON)  # reasons that are no sign of damage

# These were chosen, not tuned.
_JUMP_DEGREES, _JUMP_STEPS = 5.0, 5  # a step of the gantry is a jump if it exceeds both; usual ones are half a degree
_FEWEST_ANGLES = 8  # with fewer, there is no usual step
_DOSE_NEIGHBOURS = 7  # frames on either side, whose median is the usual dose
_DOSE_DROP = 10  # a frame with this many times less had almost none
_SOUND_TIMES = 0.75  # with a smaller fraction, the clock is not believed at all


def usable(numbers: Collection[int], faults: Mapping[int, str], files: Mapping[int, Path], label: str) -> list[int]:
    """The frames without fault. It is an error if most of the scan is lost. `label` is what a number is called."""
    kept = [number for number in numbers if number not in faults]
    lost = sum(fault not in NOT_TAKEN for fault in faults.values())
    if not kept or lost > len(kept):
        causes = "; ".join(dropped(faults, files, label))
        raise InputError(f"only {len(kept)} of {len(numbers)} frames can be used: {causes}")
    return kept


def dropped(faults: Mapping[int, str], files: Mapping[int, Path], label: str) -> list[str]:
    """One line for each reason."""
    by_reason = defaultdict(list)
    for number, fault in sorted(faults.items()):
        by_reason[fault].append(number)
    lines = []
    for fault, numbers in by_reason.items():
        count = "1 frame" if len(numbers) == 1 else f"{len(numbers)} frames"
        line = f"dropped {count} ({fault}): {label} {ranges(numbers)}"
        if len(numbers) == 1 and numbers[0] in files:
            line += f", in {private_path(files[numbers[0]].name)}"
        lines.append(line)
    return lines


def ranges(numbers: Sequence[int], most: int = 8) -> str:
    """Rising numbers as "1-3, 7"."""
    runs = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) != 1) + 1)
    words = [str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
    return ", ".join(words[:most]) + (", ..." if len(words) > most else "")


def stray_angles(degrees: Mapping[int, float]) -> dict[int, str]:
    """A gantry does not jump away and back: such an angle was overwritten, usually with zero."""
    if len(degrees) < _FEWEST_ANGLES:
        return {}
    steps = (np.diff(list(degrees.values())) + 180) % 360 - 180
    far = max(_JUMP_DEGREES, _JUMP_STEPS * np.median(np.abs(steps)))
    across = (steps[:-1] + steps[1:] + 180) % 360 - 180
    jumps = np.abs(steps) > far
    away_and_back = jumps[:-1] & jumps[1:] & (np.abs(across) < far)
    return dict.fromkeys(np.array(list(degrees))[1:-1][away_and_back].tolist(), "angle out of line with its neighbours")


def weak_frames(levels: Mapping[int, float]) -> dict[int, str]:
    """Those whose mean intensity is far below that of their neighbours."""
    if len(levels) <= _DOSE_NEIGHBOURS:
        return {}
    padded = np.pad(list(levels.values()), _DOSE_NEIGHBOURS, mode="reflect")
    usual = np.median(sliding_window_view(padded, 2 * _DOSE_NEIGHBOURS + 1), 1)
    return {
        number: "almost no dose" for k, (number, level) in enumerate(levels.items()) if level < usual[k] / _DOSE_DROP
    }


def frame_times(stated: Mapping[int, float | None], field: str, label: str) -> tuple[Array | None, list[str]]:
    """Seconds, and warnings. A few that are missing or out of order follow from the others, as frames come evenly."""
    numbers, seconds = np.array(list(stated)), np.array(list(stated.values()), float)
    if np.isnan(seconds).all():
        return None, []
    sound = in_step(seconds)
    if sound.all():
        return seconds, []
    if sound.sum() < max(2, _SOUND_TIMES * len(sound)):
        return None, [f"the frames' times ({field}) are incomplete or do not rise, and are not used"]
    period = np.median(np.diff(seconds[sound]) / np.diff(numbers[sound]))
    beyond = numbers - numbers.clip(numbers[sound][0], numbers[sound][-1])
    which = f"{label} {ranges(numbers[~sound].tolist())}"
    warning = f"the times ({field}) of {which} are missing or out of order, and were interpolated"
    return np.interp(numbers, numbers[sound], seconds[sound]) + period * beyond, [warning]
