"""Write the volume as it was at one frame."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from rtk_dynamic.cli.destinations import keep_result
from rtk_dynamic.cli.units import add_unit_flags, water_if_asked


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder")
    parser.add_argument("frame", type=int, metavar="K", help="the frame, counted from 0 in the order of acquisition")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help="such as frame.mha; replaced")
    add_unit_flags(parser)


def run(options: Namespace) -> None:
    from rtk_dynamic.analysis.hounsfield import hounsfield
    from rtk_dynamic.io.images.files import write_image
    from rtk_dynamic.io.results.folder import read_result

    keep_result(options.output, options.result)
    result = read_result(options.result)
    volume = result.frame(options.frame)
    if (water := water_if_asked(options, result)) is not None:
        volume = hounsfield(volume, water)
    write_image(options.output, volume, result.grid)
