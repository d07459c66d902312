"""The settings in an XVI folder's INI files."""

import re
from collections import defaultdict
from pathlib import Path

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.privacy import naming
from rtk_dynamic.io.text import number, read_text

from .names import entry, resembles, restored

FLOODS = {"F0": "Open", "F1": "Filter"}
_KEYS = ["KVFilter", "TubeMA", "TubeKVLength", "TubeKV", "CollimatorName"]
_KEYS += [f"FloodImage{flood}{part}" for flood in FLOODS.values() for part in ("Norm", "MA", "MS")]
_SECTIONS = {
    "reconstruction": [*_KEYS, "AcquisitionDate", "AcquisitionTime"],
    "identification": ["ReferenceUID"],
    "alignment": ["OnlineToRefTransformUnMatched", "OnlineToRefTransformCorrection"],
}


class Settings:
    """What all INI files of a folder say. Texts are in upper case."""

    def __init__(self, folder: Path) -> None:
        self._stated: dict[str, set[float | str]] = defaultdict(set)
        self._texts: dict[str, str] = {}
        self._trouble: InputError | None = None
        try:
            files = _ini_files(folder)
        except InputError as error:
            files, self._trouble = [], error
        for file in files:
            try:
                for key, text in _settings(file):
                    self._stated[key].add(number(text) or text.upper())
                    self._texts[key] = text
            except InputError as error:
                self._trouble = error

    def get(self, key: str) -> float | str | None:
        """The value on which the files agree, if any."""
        return next(iter(self._stated[key])) if len(self._stated[key]) == 1 else None

    def text(self, key: str) -> str:
        """The text on which the files agree, as it is written, or else an empty one."""
        return self._texts[key] if len(self._stated[key]) == 1 else ""

    def value(self, key: str) -> float | str:
        """As `get`, but InputError says why there is none."""
        if len(self._stated[key]) > 1:
            raise InputError(f"the INI files disagree on {key}")
        if (value := self.get(key)) is None:
            raise self._trouble or InputError(f"no INI file gives {key}")
        return value

    def positive(self, key: str) -> float:
        if isinstance(value := self.value(key), str) or not 1e-6 < value < 1e12:
            raise InputError(f"{key} in the INI files is not a positive number")
        return value


def _ini_files(folder: Path) -> list[Path]:
    places = [place for place in (entry(folder, "Reconstruction"), folder) if place and place.is_dir()]
    with naming(folder):
        files = [file for place in places for file in sorted(place.iterdir()) if _is_ini(file)]
    if not files:
        raise InputError("there is no INI file")
    return files


def _is_ini(file: Path) -> bool:
    return file.name.lower().endswith((".ini", ".ini.xvi")) and not file.name.startswith(".")


def _settings(file: Path) -> list[tuple[str, str]]:
    """The wanted keys of their sections, as often as they come. Lines that make no sense are passed."""
    with naming(file):
        lines = read_text(file).split("\n")
    return [pair for section, keys in _SECTIONS.items() for pair in _in_section(lines, section, keys)]


def _in_section(lines: list[str], section: str, keys: list[str]) -> list[tuple[str, str]]:
    pairs, inside = [], False
    for line in lines:
        if heading := re.match(r"\s*\[([^\]]*)\]", line):
            inside = resembles(heading[1].strip().lower(), section)
        elif inside and not line.lstrip().startswith((";", "#")):
            key, _, text = line.partition("=")
            if text := re.split("[;#]", text)[0].strip().strip("\"'"):
                pairs.append((key.strip().lower(), " ".join(text.split())))
    found = restored({key for key, _ in pairs}, [key.lower() for key in keys])
    return [(name, text) for name in keys for key, text in pairs if found.get(name.lower()) == key]
