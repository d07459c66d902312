"""Write the volume as it was at one frame."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..destinations import keep_result


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder")
    parser.add_argument("frame", type=int, metavar="K", help="the frame, counted from 0 in the order of acquisition")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help="such as frame.mha; replaced")


def run(options: Namespace) -> None:
    from ...io.images import write_image
    from ...io.results import read_result

    keep_result(options.output, options.result)
    result = read_result(options.result)
    write_image(options.output, result.frame(options.frame), result.grid)
