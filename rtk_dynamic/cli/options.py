"""The flags that several commands share. Each goes, if given, to the keyword of the same name."""

import warnings
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Callable, Container
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.privacy import private_path

if TYPE_CHECKING:
    from rtk_dynamic.core.scan import Scan

Flags = dict[str, dict[str, Any]]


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
    "flat": flag("FILE", "the empty beam, for each view or for all, if the projections are counts", Path),
    "kv": flag("KV", "the tube voltage; a stack is then corrected in full (default: from an XVI folder)", float),
    "kv_filter": flag("none|bow-tie", "the filter in the beam, or F0 or F1 (default: from an XVI folder, or fitted)"),
    "anti_scatter_grid": switch("the panel has an anti-scatter grid"),
    "patient_position": flag("HFS|HFP|FFS|FFP", "head or feet first, supine or prone (default: HFS)", str.upper),
    "frame_of_reference": flag("lps|rtk", "the axes of the result (default: lps for XVI, else rtk)", str.lower),
}

# Keywords of `reconstruct` and `plan`, which check the values.
SETTINGS: Flags = {
    "preset": flag("NAME", "the kind of scan and of motion (default: thorax)"),
    "spacing": flag("S|SX,SY,SZ", "the voxel size in mm", numbers(float, 1, 3)),
    "size": flag("NX,NY,NZ", "the number of voxels (default: the field of view)", numbers(int, 1, 3)),
    "origin": flag("X,Y,Z", "the centre of the first voxel in mm (default: a centred volume)", numbers(float, 3)),
    "layers": flag("N", "tomosynthesis: the number of layers that slide over each other", int),
    "amplitude": flag("MM", "tomosynthesis: the largest motion that is expected (default: 10)", float),
    "scales": flag("auto|paper", "tomosynthesis: the schedule of scale and damping (default: auto)"),
    "quality": flag("standard|fast", "fast gives up some accuracy for time (default: standard)"),
    "method": flag("sart|sirt|lsqr|fdk", "the solver of the final volume (default: the preset's)"),
    "iterations": flag("N", "known-motion, optical-flow: that solver's passes over the views", int),
    "depth": flag("N", "optical-flow: how often the resolution is halved for the first level", int),
    "flow_weight": flag("LAMBDA", "optical-flow: the weight of smoothness (default: cross-validated)", float),
    "refine": flag("N", "optical-flow: the most P-DVC iterations that refine the flow; 0 for none", int),
    "at_frame": flag("K", "optical-flow: the frame whose state is reconstructed (default: the middle)", int),
    "window": flag("N", "optical-flow: the volume is made of the N nearest scans (default: all)", int),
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

# The options of the preset thorax.
CHEST: Flags = {
    "space": flag("NAME", "sliding (default), spline, hexahedra or tetrahedra; tomosynthesis: rigid or smooth"),
    "element": flag("MM", "the size of the splines' or hexahedra's elements (default: 32 for a patient)", float),
    "nodes": flag("N", "about how many nodes the tetrahedra get (default: 600)", int),
    "still_wall": switch("hold the chest wall still"),
    "bending": flag("MM", "the length below which bending counts for more than stretching (default: 0)", float),
    "time_functions": flag("NAME,...", "fixed functions of time, such as linear,sine", lambda text: text.split(",")),
    "relaxed_modes": flag("N", "the most modes whose amplitude is free in every view (default: 3)", int),
    "density": {"action": BooleanOptionalAction, "help": "whether lung thins as it inflates (default: it does)"},
    "total_variation": flag("WEIGHT", "the smoothing of the final volume; 0 for none (default: 0.02)", float),
}
CHEST_FILES: Flags = {
    "reference": flag("FILE", "a known volume of attenuation per mm; only its motion is sought", Path),
    "mask": flag("FILE", "an image that is not 0 in what slides (default: found in the volume)", Path),
    "mesh": flag("FILE", "your own tetrahedra for what slides", Path),
    "sensor": flag("FILE", "an outside sensor's signal, as a fixed function of time", Path),
}

# The file and the start of `read_signal`.
SIGNAL: Flags = {
    "signal": flag("FILE", "a breathing signal (default: found in the projections)", Path),
    "signal_start": flag("SECONDS", "the time of the first frame on the signal's own clock", float),
}

# The file and the direction of `read_motion`.
MOTION: Flags = {
    "motion": flag("PATH", "a known motion: a result, a 4D field with phases in --signal, or transforms", Path),
    "motion_direction": flag("from-reference|to-reference", "where fields and transforms lead (default: from)"),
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
        "reconstruction": SETTINGS | SIGNAL | MOTION,
        "the beam and the panel": CORRECTING,
        "the preset thorax": CHEST | CHEST_FILES,
        "other scanners' files, with --geometry (as in RTK's applications)": RTK_READER,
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
    """An XVI folder may be named by its list of frames."""
    return options.scan.parent if options.scan.name.lower() == "_frames.xml" else options.scan


def input_paths(options: Namespace) -> list[Path]:
    values = given(options, READING | SETTINGS | CORRECTING | SIGNAL | MOTION | CHEST_FILES).values()
    return [scan_path(options), *(value for value in values if isinstance(value, Path))]


def read_correcting(options: Namespace) -> dict[str, Any]:
    """The settings of the corrections, checked, and with their file read."""
    from rtk_dynamic.corrections.choice import parsed
    from rtk_dynamic.io.tables.imager_file import read_imager

    settings = given(options, CORRECTING)
    parsed(settings.get("corrections"))
    return settings | ({"imager": read_imager(settings["imager"])} if "imager" in settings else {})


def read_inputs(options: Namespace) -> tuple["Scan", dict[str, Any]]:
    """The scan, and the settings with their files read. Doubts about these files join the scan's warnings."""
    from rtk_dynamic.io.images.files import read_image
    from rtk_dynamic.io.images.meshes import read_mesh
    from rtk_dynamic.io.results.given_motion import read_motion
    from rtk_dynamic.io.scanners.reading import read_scan
    from rtk_dynamic.io.tables.signals import read_signal

    signal, motion, files = given(options, SIGNAL), given(options, MOTION), given(options, CHEST_FILES)
    if motion and "motion" not in motion:
        raise InputError("--motion-direction needs --motion")
    if motion and "signal_start" in signal:
        raise InputError("with --motion, --signal holds one phase for each frame, so --signal-start does not apply")
    if signal and "signal" not in signal and "sensor" not in files:
        raise InputError("--signal-start needs --signal or --sensor")
    settings = given(options, SETTINGS | CHEST) | read_correcting(options)
    scan = read_scan(options.scan, **given(options, READING | RTK_READER))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if motion:
            settings["motion"] = read_motion(
                options.motion, scan, phases=options.signal, direction=options.motion_direction
            )
        elif "signal" in signal:
            settings["signal"] = read_signal(options.signal, scan, start=options.signal_start)
        if "sensor" in files:
            sensor = read_signal(options.sensor, scan, start=options.signal_start)
            settings["time_functions"] = [*settings.get("time_functions", ()), sensor]
    settings |= {name: read_image(files[name]) for name in ("reference", "mask") if name in files}
    if "mesh" in files:
        settings["mesh"] = read_mesh(files["mesh"])
    doubts = [str(each.message) for each in caught]
    # These warnings are stored, and a recording is often named after its patient.
    for name in ("signal", "sensor"):
        if path := (signal | files).get(name):
            doubts = [doubt.replace(private_path(path), f"the {name} file") for doubt in doubts]
    return replace(scan, warnings=(*scan.warnings, *doubts)), settings
