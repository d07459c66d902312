#!/usr/bin/env python-real
"""The Slicer module. Slicer builds its panel from RTKDynamic.xml, runs this script, and reads progress from it."""

from __future__ import annotations

import json
import shlex
import shutil
import signal
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

from RTKDynamicLib import ProgramError, reconstruct
from RTKDynamicLib.units import copy_in_hounsfield, export_in_units

DESCRIPTION = Path(__file__).with_suffix(".xml")
PASSED_ON = {
    "geometry": "--geometry",
    "signal": "--signal",
    "position": "--patient-position",
    "preset": "--preset",
    "quality": "--quality",
    "corrections": "--corrections",
    "imager": "--imager",
    "backend": "--backend",
}
OUTPUTS = {"volume": "volume.mha", "uncorrected": "static.mha", "amplitudes": "amplitudes.csv"}
UNTOUCHED = {"folder": ".", "result": ".", "position": "auto"}  # what the panel passes where nothing was chosen


def parse(words: list[str]) -> dict[str, str]:
    """The values by name. argparse would not do: the value of --flags itself starts with dashes."""
    parameters = ElementTree.parse(DESCRIPTION).iterfind("parameters/*[longflag]")
    kinds = {f"--{parameter.findtext('longflag')}": parameter.tag for parameter in parameters}
    kinds["--returnparameterfile"] = "file"  # Slicer adds it, for the outputs that have no flag
    values, rest = {}, iter(words)
    for word in rest:
        if word not in kinds:
            raise ValueError(f"{word} is no flag of this module")
        values[word[2:]] = "true" if kinds[word] == "boolean" else next(rest, "")
    return {name: value for name, value in values.items() if value and value != UNTOUCHED.get(name)}


def flags_of(values: dict[str, str]) -> list[str]:
    flags = [f"{flag}={values[name]}" for name, flag in PASSED_ON.items() if name in values]
    flags += [f"--{name}={values[name]}" for name in ("spacing", "kv") if float(values.get(name, 0))]
    if "overwrite" in values:
        flags.append("--overwrite")
    return flags + shlex.split(values.get("flags", "").replace("\\", "\\\\"))  # backslashes are Windows's paths


class Progress:
    """Prints what has changed, in the tags that Slicer looks for."""

    def __init__(self) -> None:
        self._shown = ""

    def __call__(self, fraction: float, stage: str) -> None:
        text = f"<filter-comment>{stage}</filter-comment>\n<filter-progress>{fraction:.3f}</filter-progress>"
        if text != self._shown:
            print(text, flush=True)
            self._shown = text


def fill_outputs(values: dict[str, str], progress: Progress) -> list[str]:
    """Write the files from which Slicer loads its nodes, and return the doubts about their units."""
    water, doubts = None, []
    if values.get("units", "HU") == "HU" and ("volume" in values or "uncorrected" in values):
        with tempfile.TemporaryDirectory() as scratch:
            export = Path(scratch, "export")  # of one frame, for its value of water
            doubts = export_in_units(
                values["result"], export, ["--frames=0"], None, values.get("program"), lambda *_: progress(1, "units")
            )
            water = json.loads((export / "export.json").read_bytes()).get("water_per_mm")
    for name, file in OUTPUTS.items():
        if name in values and water and file.endswith(".mha"):
            copy_in_hounsfield(Path(values["result"], file), Path(values[name]), water)
        elif name in values:
            shutil.copyfile(Path(values["result"], file), values[name])
    return doubts


def summary(warnings: list[str]) -> str:
    """For the panel's one line. Slicer hides what a successful module has printed."""
    if len(warnings) < 2:
        return warnings[0] if warnings else "none"
    return " ".join(f"({number} of {len(warnings)}) {text}" for number, text in enumerate(warnings, 1))


def run(values: dict[str, str]) -> None:
    scan = values.get("projections") or values.get("folder")
    if not scan or "result" not in values:
        raise ValueError("choose a scan and a result folder")
    if values.get("units", "HU") not in ("HU", "attenuation"):
        raise ValueError("--units must be HU or attenuation")
    for name, file in OUTPUTS.items():
        if not values.get(name, file).endswith(Path(file).suffix):
            raise ValueError(f"the file for --{name} must end in {Path(file).suffix}")
    print("<filter-start><filter-name>RTK Dynamic</filter-name></filter-start>", flush=True)
    progress = Progress()
    said = reconstruct(scan, values["result"], *flags_of(values), program=values.get("program"), progress=progress)
    said += [f"warning: {doubt}" for doubt in fill_outputs(values, progress)]
    for line in said:
        print(line, file=sys.stderr)
    if "returnparameterfile" in values:
        warnings = [line[len("warning: ") :] for line in said if line.startswith("warning: ")]
        Path(values["returnparameterfile"]).write_text(f"warnings = {summary(warnings)}\n", encoding="utf-8")
    print("<filter-end><filter-name>RTK Dynamic</filter-name></filter-end>", flush=True)


def main(words: list[str]) -> int:
    if words == ["--xml"]:
        print(DESCRIPTION.read_text(encoding="utf-8"))
        return 0
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # an exception ends the child too
    try:
        run(parse(words))
    except (ProgramError, ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
