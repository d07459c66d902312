"""I0, the intensity of a ray through air: from the INI files' flood field, or from the frames themselves."""

import math
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..privacy import naming
from ..text import number, read_text
from .names import entry, resembles, restored
from .pixels import FULL_SCALE, SATURATED

_FLOODS = {"F0": "Open", "F1": "Filter"}
_KEYS = ["KVFilter", "TubeMA", "TubeKVLength"]
_KEYS += [f"FloodImage{flood}{part}" for flood in _FLOODS.values() for part in ("Norm", "MA", "MS")]


def choose_i0(folder: Path, given: float | None, samples: Array) -> tuple[float, str, list[str]]:
    """I0, where it came from, and warnings. `samples` are stored values [frame, row, column]; 0 asks to estimate."""
    air, saturated = air_level(samples)
    try:
        if given == 0:
            raise InputError("as asked")
        i0, source = (given, "given") if given else (flood_i0(folder), "INI files")
        if not given and not air / 2 < i0 < air * 200:
            raise InputError(f"the INI files give {i0:.0f}, which the frames rule out")
    except InputError as cause:
        doubt = (
            "air saturates the panel, so the true I0 is higher and all attenuation comes out too low; give --i0"
            if saturated
            else "it is too low if no ray passes through air alone; --i0 overrides it"
        )
        return air, "estimated", [f"I0 was estimated from the brightest pixels as {air:.0f} ({cause}): {doubt}"]
    brightest = math.log(i0 / air)
    if brightest < -0.2 or (brightest > 0.5 and not saturated):
        return i0, source, [f"I0 is {i0:.0f} ({source}), but the brightest pixels, usually air, read {air:.0f}"]
    return i0, source, []


def air_level(samples: Array) -> tuple[float, bool]:
    """The intensity of the brightest plateau, and whether that is only the panel's limit."""
    side = max(1, min(samples.shape[1:]) // 64)  # blocks, so that the noise's upper tail is not taken for air
    rows, columns = (n // side for n in samples.shape[1:])
    blocks = samples[:, : rows * side, : columns * side].reshape(-1, rows, side, columns, side)
    levels = FULL_SCALE - blocks.mean((2, 4), np.float32)
    if (blocks.max((2, 4)) <= SATURATED).mean() > 0.005:
        return float(FULL_SCALE), True
    top = np.percentile(levels, 99.5)
    level = np.median(levels[levels >= 0.95 * top])
    level = np.median(levels[levels >= level - 1.5 * abs(top - level)])  # now with the noise on both sides
    return float(level), False


def flood_i0(folder: Path) -> float:
    """The flood field's level, scaled from its exposure to the scan's. InputError says why there is none."""
    places = [place for place in (entry(folder, "Reconstruction"), folder) if place and place.is_dir()]
    with naming(folder):
        files = [file for place in places for file in sorted(place.iterdir()) if _is_ini(file)]
    if not files:
        raise InputError("there is no INI file")
    stated: dict[str, set[float | str]] = defaultdict(set)
    unreadable = None
    for file in files:
        try:
            for key, text in _settings(file):
                stated[key].add(number(text) or text.upper())
        except InputError as error:
            unreadable = error

    def setting(key: str) -> float | str:
        if len(stated[key]) > 1:
            raise InputError(f"the INI files disagree on {key}")
        if not stated[key]:
            raise unreadable or InputError(f"no INI file gives {key}")
        return next(iter(stated[key]))

    def positive(key: str) -> float:
        if isinstance(value := setting(key), str) or not 1e-6 < value < 1e12:
            raise InputError(f"{key} in the INI files is not a positive number")
        return value

    if (flood := _FLOODS.get(str(setting("KVFilter")))) is None:
        raise InputError("KVFilter in the INI files is neither F0 nor F1")
    norm, flood_ma, flood_ms = (positive(f"FloodImage{flood}{part}") for part in ("Norm", "MA", "MS"))
    return norm * positive("TubeMA") * positive("TubeKVLength") / (flood_ma * flood_ms)


def _is_ini(file: Path) -> bool:
    return file.name.lower().endswith((".ini", ".ini.xvi")) and not file.name.startswith(".")


def _settings(file: Path) -> list[tuple[str, str]]:
    """The wanted keys of the section RECONSTRUCTION, as often as they come. Lines that make no sense are passed."""
    with naming(file):
        lines = read_text(file).split("\n")
    pairs, inside = [], False
    for line in lines:
        if heading := re.match(r"\s*\[([^\]]*)\]", line):
            inside = resembles(heading[1].strip().lower(), "reconstruction")
        elif inside and not line.lstrip().startswith((";", "#")):
            key, _, text = line.partition("=")
            if text := re.split("[;#]", text)[0].strip().strip("\"'"):
                pairs.append((key.strip().lower(), text))
    found = restored({key for key, _ in pairs}, [key.lower() for key in _KEYS])
    return [(name, text) for name in _KEYS for key, text in pairs if found.get(name.lower()) == key]
