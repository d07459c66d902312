"""The flags that several commands share. Each goes, if given, to the keyword of the same name."""

import warnings
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Container
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.privacy import private_path
from rtk_dynamic.methods import DEFAULT, preset_names
from rtk_dynamic.pipeline.options import Image, Series, Tetrahedra

from .method_flags import Flags, kind_of, method_flags

if TYPE_CHECKING:
    from rtk_dynamic.core.scan import Scan


def numbers(kind: type, *counts: int) -> Callable[[str], Any]:
    """A parser of one of `counts` numbers, or any count, with commas. One comes back bare, more as a tuple."""

    def parse(text: str) -> Any:
        try:
            values = tuple(kind(part) for part in text.split(","))
        except ValueError:
            values = ()
        if not values or (counts and len(values) not in counts):
            wanted = f"{' or '.join(map(str, counts))} {'whole ' if kind is int else ''}numbers".strip()
            raise ArgumentTypeError(f"needs {wanted} with commas between them, not {text!r}")
        return values[0] if len(values) == 1 else values

    return parse


def flag(metavar: str, help: str, type: Callable[[str], Any] = str, **more: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": help, "type": type, **more}


def switch(help: str) -> dict[str, Any]:
    return {"action": "store_true", "help": help}


# Keywords of `read_scan`.
READING: Flags = {
    "geometry": flag("FILE", "RTK's geometry.xml, for projections that bring no geometry", Path),
    "i0": flag("I0", "the intensity through air; 0 estimates it (default: from the INI files)", float),
    "flat": flag("FILES", "the empty beam, if the projections are counts: a file, a folder or a name with *", Path),
    "dark": flag("FILES", "frames without beam, likewise", Path),
    "kv": flag("KV", "the tube voltage; a stack is then corrected in full (default: from the export)", float),
    "kv_filter": flag("none|bow-tie", "the filter in the beam, or F0 or F1 (default: from the export, or fitted)"),
    "anti_scatter_grid": switch("the panel has an anti-scatter grid"),
    "patient_position": flag(
        "HFS|HFP|FFS|FFP", "head or feet first, supine or prone (default: from the export, or HFS)", str.upper
    ),
    "scanner_axes": flag("elekta|varian|iec", "whose axes --geometry is in (default: unknown)", str.lower),
    "frame_of_reference": flag("lps|rtk", "the axes of the result (default: lps for an export, else rtk)", str.lower),
}

# Keywords of `reconstruct` and `plan`, which check the values.
SETTINGS: Flags = {
    "preset": flag("NAME", f"the kind of scan and of motion: {', '.join(preset_names())} (default: {DEFAULT})"),
    "spacing": flag("S|SX,SY,SZ", "the voxel size in mm", numbers(float, 1, 3)),
    "size": flag("NX,NY,NZ", "the number of voxels (default: the field of view)", numbers(int, 1, 3)),
    "origin": flag("X,Y,Z", "the centre of the first voxel in mm (default: a centred volume)", numbers(float, 3)),
    "quality": flag("standard|fast", "fast gives up some accuracy for time (default: standard)"),
    "backend": flag("fused|rtk|rtk-cuda", "the projectors (default: fused)"),
    "threads": flag("N", "the number of cores to use (default: all)", int),
}

# Keywords of `reconstruct` and `plan` too.
CORRECTING: Flags = {
    "corrections": flag(
        "auto|none|LIST", "such as scatter,hardening,weights (default: auto, all that the scan allows)"
    ),
    "imager": flag("FILE", "your imager's own values, as calibrate writes them (default: fitted to the scan)", Path),
}

# The methods' own options, and those of them that name a file.
OPTIONS: Flags = {name: details for group in method_flags().values() for name, details in group.items()}
OPTION_FILES: Flags = {name: details for name, details in OPTIONS.items() if details.get("type") is Path}

# How the files of --signal and --motion are read, and a time function from a file.
RECORDINGS: Flags = {
    "signal_start": flag("SECONDS", "the time of the first frame on the signal's own clock", float),
    "signal_column": flag("[TIME,]VALUE", "the column of --signal, or else of --sensor, by name or by number from 1"),
    "sensor": flag("FILE", "an outside sensor's signal, as one more of --time-functions", Path),
    "motion_direction": flag(
        "from-reference|to-reference",
        "where the fields or transforms of --motion lead (default: from); a cycle's phases are in --signal",
    ),
}

# Keywords of `read_scan` that go on to RTK's ProjectionsReader.
RTK_READER: Flags = {
    "regexp": flag("PATTERN", "which files of the folder SCAN are projections"),
    "nsort": switch("sort the files by number"),
    "submatch": flag("N", "the group of --regexp to sort by", int),
    "nolineint": switch("do not convert the values to line integrals"),
    "component": flag("N", "the component of vector pixels", int),
    "newspacing": flag("U[,V]", "replace the pixel spacing", numbers(float, 1, 2, 3)),
    "neworigin": flag("U[,V]", "replace the origin", numbers(float, 1, 2, 3)),
    "newdirection": flag("D1,...,D9", "replace the direction matrix", numbers(float, 9)),
    "lowercrop": flag("U[,V]", "pixels to drop at the lower borders", numbers(int, 1, 2, 3)),
    "uppercrop": flag("U[,V]", "pixels to drop at the upper borders", numbers(int, 1, 2, 3)),
    "binning": flag("U[,V]", "pixels to merge", numbers(int, 1, 2, 3)),
    "radius": flag("U[,V]", "the radius of the conditional median filter", numbers(int, 1, 2, 3)),
    "multiplier": flag("X", "the threshold of that filter, in standard deviations", float),
    "idark": flag("I", "the intensity without beam", float),
    "spr": flag("X", "scatter correction: the ratio of scatter to primary", float),
    "nonneg": flag("I", "scatter correction: the smallest intensity left", float),
    "airthres": flag("I", "scatter correction: the intensity above which a ray is air", float),
    "wpc": flag("C0,C1,...", "water precorrection coefficients", numbers(float)),
}


def add_scan_flags(parser: ArgumentParser, *, without: Container[str] = ()) -> None:
    groups = {
        "reading the scan": READING,
        "reconstruction": SETTINGS,
        "the beam and the panel": CORRECTING,
        **method_flags(),
        "signals and known motions": RECORDINGS,
        "the pixels, as in RTK's applications (an export takes only the crops and --binning)": RTK_READER,
    }
    for title, flags in groups.items():
        group = parser.add_argument_group(title)
        for name, details in flags.items():
            if name not in without:
                group.add_argument(f"--{name.replace('_', '-')}", default=None, **details)


def given(options: Namespace, flags: Flags) -> dict[str, Any]:
    """The flags that the user set, so that defaults have one home: the function that takes them."""
    return {name: value for name in flags if (value := getattr(options, name, None)) is not None}


def scan_path(options: Namespace) -> Path:
    from rtk_dynamic.io.scanners.registry import scan_named_by

    return scan_named_by(options.scan)


def input_paths(options: Namespace) -> list[Path]:
    values = given(options, READING | CORRECTING | OPTION_FILES | RECORDINGS).values()
    return [scan_path(options), *(value for value in values if isinstance(value, Path))]


def read_correcting(options: Namespace) -> dict[str, Any]:
    """The settings of the corrections, checked, and with their file read."""
    from rtk_dynamic.corrections.choice import parsed
    from rtk_dynamic.io.tables.imager_file import read_imager

    settings = given(options, CORRECTING)
    parsed(settings.get("corrections"))
    return settings | ({"imager": read_imager(settings["imager"])} if "imager" in settings else {})


def read_inputs(options: Namespace) -> tuple["Scan", dict[str, Any]]:
    """The scan, and the settings with their files read. Warnings about these files join the scan's warnings."""
    from rtk_dynamic.io.images.files import read_image
    from rtk_dynamic.io.images.meshes import read_mesh
    from rtk_dynamic.io.results.given_motion import read_motion
    from rtk_dynamic.io.scanners.reading import read_scan
    from rtk_dynamic.io.tables.signals import read_signal

    files, recordings = given(options, OPTION_FILES), given(options, RECORDINGS)
    start, sensor = recordings.get("signal_start"), recordings.get("sensor")
    if "motion_direction" in recordings and "motion" not in files:
        raise InputError("--motion-direction needs --motion")
    if "motion" in files and start is not None:
        raise InputError("with --motion, --signal holds one phase for each frame, so --signal-start does not apply")
    if start is not None and "signal" not in files and sensor is None:
        raise InputError("--signal-start needs --signal or --sensor")
    column = recordings.get("signal_column")
    if column is not None and ("motion" in files or ("signal" not in files and sensor is None)):
        raise InputError("--signal-column needs --signal or --sensor, and does not apply with --motion")
    settings = given(options, SETTINGS | OPTIONS) | read_correcting(options)
    scan = read_scan(options.scan, **given(options, READING | RTK_READER))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for name, path in files.items():
            if name == "signal" and "motion" in files:
                del settings[name]
            elif name == "motion":
                direction = recordings.get("motion_direction")
                settings[name] = read_motion(path, scan, phases=files.get("signal"), direction=direction)
            elif isinstance(kind_of(name), Series):
                settings[name] = read_signal(path, scan, start=start, column=column)
        if sensor is not None:
            values = read_signal(sensor, scan, start=start, column=None if "signal" in files else column)
            settings["time_functions"] = [*settings.get("time_functions", ()), values]
    for name, path in files.items():
        if isinstance(kind_of(name), Image):
            settings[name] = read_image(path)
        elif isinstance(kind_of(name), Tetrahedra):
            settings[name] = read_mesh(path)
    messages = [str(each.message) for each in caught]
    # These warnings are stored, and a recording is often named after its patient.
    for name, path in (("signal", files.get("signal")), ("sensor", sensor)):
        if path:
            messages = [message.replace(private_path(path), f"the {name} file") for message in messages]
    return replace(scan, warnings=(*scan.warnings, *messages)), settings
