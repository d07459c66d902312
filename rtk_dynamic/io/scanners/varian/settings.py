"""Where the parts of an export lie, and what its Scan.xml says."""

import os
import re
from collections import defaultdict
from pathlib import Path

from rtk_dynamic.core.orientation import PATIENT_POSITIONS
from rtk_dynamic.io.privacy import naming
from rtk_dynamic.io.scanners.elekta.names import entry
from rtk_dynamic.io.text import number, read_xml

_LEVELS_UP = 2  # Acquisitions/<number>
_NUMBERS = ("sad", "sid", "current", "pulselength", "voltage", "framerate")
_POSITIONS = {"headfirst": "hf", "feetfirst": "ff", "supine": "s", "prone": "p"}


def beside(folder: Path, name: str) -> Path | None:
    """The file or folder of this name in the frames' folder, or else in the export that holds that."""
    folder = Path(os.path.abspath(folder))
    for place in [folder, *folder.parents][: _LEVELS_UP + 1]:
        if found := entry(place, name):
            return found
        if entry(place, "Scan.xml"):  # what lies higher belongs to another export
            break
    return None


class Settings:
    """Of the patient, only the position is looked at. A missing file states nothing."""

    def __init__(self, folder: Path) -> None:
        self._numbers: dict[str, set[float | None]] = defaultdict(set)
        self._positions: set[str] = set()
        if (path := beside(folder, "Scan.xml")) is None:
            return
        with naming(path):
            root = read_xml(path)
        for element in root.iter():
            if element.tag in _NUMBERS:
                self._numbers[element.tag].add(number(element.text))
            elif element.tag in ("patientorientation", "patientposition"):
                letters = re.sub("[^a-z]", "", (element.text or "").lower())
                self._positions.add(re.sub("|".join(_POSITIONS), lambda word: _POSITIONS[word[0]], letters).upper())

    def positive(self, tag: str) -> float | None:
        """The number, unless it is missing or is stated twice and differently."""
        values = self._numbers[tag.lower()] - {None}
        return value if len(values) == 1 and (value := values.pop()) and value > 0 else None

    @property
    def position(self) -> str | None:
        known = self._positions & set(PATIENT_POSITIONS)
        return known.pop() if len(known) == 1 else None
