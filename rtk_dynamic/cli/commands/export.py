"""Write the 4D volume and its displacement fields for 3D Slicer, ITK and RTK.

Without --frames or --phases, a breathing thorax gives 10 phases, and anything else up to 20 evenly spaced frames.
"""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from rtk_dynamic.cli.console import say, warn
from rtk_dynamic.cli.units import add_unit_flags, water_if_asked
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.privacy import naming


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FOLDER", help="a new or empty folder")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--frames", type=frame_list, metavar="LIST", help="such as 0,12,30 or 0:100:5 or all")
    which.add_argument("--phases", type=int, nargs="?", const=10, metavar="N", help="the mean breath (default: 10)")
    parser.add_argument("--format", choices=("slicer", "itk"), help="only .seq.nrrd, or only .mha (default: both)")
    add_unit_flags(parser)


def frame_list(text: str) -> list[int | slice]:
    """Frames and Python's slices, with commas between them."""
    parts: list[int | slice] = []
    for part in text.replace("all", ":").split(","):
        words = part.strip().split(":")
        ends = [int(word) if word.isdecimal() else None for word in words]
        unread = any(word and end is None for word, end in zip(words, ends, strict=True))
        if unread or words == [""] or len(words) > 3 or ends[2:] == [0]:
            raise ArgumentTypeError(f"needs frames such as 0,12,30 or START:STOP:STEP or all, not {text!r}")
        parts.append(int(words[0]) if len(words) == 1 else slice(*ends))
    return parts


def run(options: Namespace) -> None:
    from rtk_dynamic.io.results.exports import SUFFIXES, at_frames, at_phases, default_states, write_export
    from rtk_dynamic.io.results.folder import entries_of, read_result

    with naming(options.output):
        if entries_of(options.output):
            raise InputError("is not empty; choose a new folder, so that exports do not mix")
    result = read_result(options.result)
    if options.frames is not None:
        every = range(len(result.motion))
        parts = (every[part] if isinstance(part, slice) else [part] for part in options.frames)
        states = at_frames(result, [frame for part in parts for frame in part])
    elif options.phases is not None:
        states = at_phases(result, options.phases)
    else:
        states = default_states(result)
        say(f"note: exporting {len(states.motion)} {states.index.name}s; --frames or --phases chooses others")
    warn(result.metrics.get("warnings", []))
    water = water_if_asked(options, result)
    options.output.parent.mkdir(parents=True, exist_ok=True)
    write_export(options.output, result, states, [options.format] if options.format else list(SUFFIXES), water)
