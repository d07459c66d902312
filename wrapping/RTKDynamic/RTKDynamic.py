#!/usr/bin/env python-real
"""The Slicer module. Slicer builds its panel from RTKDynamic.xml, runs this script, and reads progress from it."""

from __future__ import annotations

import shlex
import shutil
import signal
import sys
from pathlib import Path
from xml.etree import ElementTree

from RTKDynamicLib import ProgramError, reconstruct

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


def parse(words: list[str]) -> dict[str, str]:
    """The values by name. argparse would not do: the value of --flags itself starts with dashes."""
    parameters = ElementTree.parse(DESCRIPTION).iterfind("parameters/*[longflag]")
    kinds = {f"--{parameter.findtext('longflag')}": parameter.tag for parameter in parameters}
    values, rest = {}, iter(words)
    for word in rest:
        if word not in kinds:
            raise ValueError(f"{word} is no flag of this module")
        values[word[2:]] = "true" if kinds[word] == "boolean" else next(rest, "")
    return {name: value for name, value in values.items() if value}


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


def run(values: dict[str, str]) -> None:
    scan = values.get("projections") or values.get("folder")
    if not scan or "result" not in values:
        raise ValueError("choose a scan and a result folder")
    for name, file in OUTPUTS.items():
        if not values.get(name, file).endswith(Path(file).suffix):
            raise ValueError(f"the file for --{name} must end in {Path(file).suffix}")
    print("<filter-start><filter-name>RTK Dynamic</filter-name></filter-start>", flush=True)
    said = reconstruct(scan, values["result"], *flags_of(values), program=values.get("program"), progress=Progress())
    for name, file in OUTPUTS.items():
        if name in values:
            shutil.copyfile(Path(values["result"], file), values[name])
    for line in said:
        print(line, file=sys.stderr)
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
