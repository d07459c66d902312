"""The flags that several commands share. Each goes, if given, to the keyword of the same name."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..scan import Scan

Flags = dict[str, dict[str, Any]]


def numbers(kind: type, *counts: int) -> Callable[[str], Any]:
    """A parser of numbers with commas between them. One number comes back bare, more as a tuple."""

    def parse(text: str) -> Any:
        try:
            values = tuple(kind(part) for part in text.split(","))
        except ValueError:
            values = ()
        if len(values) not in counts:
            wanted = f"{' or '.join(map(str, counts))} {'whole ' if kind is int else ''}numbers"
            raise ArgumentTypeError(f"needs {wanted} with commas between them, not {text!r}")
        return values[0] if len(values) == 1 else values

    return parse


def flag(metavar: str, help: str, type: Callable[[str], Any] = str, **more: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": help, "type": type, **more}


# Keywords of `read_scan`.
READING: Flags = {
    "geometry": flag("FILE", "RTK's geometry.xml, for a scan that is not an XVI folder", Path),
    "i0": flag("I0", "the intensity through air (default: from the INI files, or else estimated)", float),
    "patient_position": flag("HFS|HFP|FFS|FFP", "head or feet first, supine or prone (default: HFS)", str.upper),
    "frame_of_reference": flag("lps|rtk", "the axes of the result (default: lps for XVI, else rtk)", str.lower),
}

# Keywords of `reconstruct` and `plan`, which check the values.
SETTINGS: Flags = {
    "preset": flag("NAME", "the kind of scan and of motion (default: thorax)"),
    "spacing": flag("S|SX,SY,SZ", "the voxel size in mm", numbers(float, 1, 3)),
    "size": flag("NX,NY,NZ", "the number of voxels (default: the field of view)", numbers(int, 1, 3)),
    "origin": flag("X,Y,Z", "the centre of the first voxel in mm (default: a centred volume)", numbers(float, 3)),
    "signal": flag("FILE", "a breathing signal (default: found in the projections)", Path),
    "quality": flag("standard|fast", "fast gives up some accuracy for time (default: standard)"),
    "backend": flag("fused|rtk|rtk-cuda", "the projectors (default: fused)"),
    "threads": flag("N", "the number of cores to use (default: all)", int),
}


def add_scan_flags(parser: ArgumentParser, *, without: tuple[str, ...] = ()) -> None:
    for title, flags in (("reading the scan", READING), ("reconstruction", SETTINGS)):
        group = parser.add_argument_group(title)
        for name, details in flags.items():
            if name not in without:
                group.add_argument(f"--{name.replace('_', '-')}", default=None, **details)


def given(options: Namespace, flags: Flags) -> dict[str, Any]:
    """The flags that the user set, so that defaults have one home: the function that takes them."""
    return {name: value for name in flags if (value := getattr(options, name, None)) is not None}


def input_paths(options: Namespace) -> list[Path]:
    return [options.scan, *(value for value in given(options, READING | SETTINGS).values() if isinstance(value, Path))]


def read_inputs(options: Namespace) -> tuple["Scan", dict[str, Any]]:
    """The scan, and the settings with their files read."""
    from ..io.scans import read_scan
    from ..io.signals import read_signal

    scan, settings = read_scan(options.scan, **given(options, READING)), given(options, SETTINGS)
    if "signal" in settings:
        settings["signal"] = read_signal(settings["signal"], scan)
    return scan, settings
