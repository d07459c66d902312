"""Recover a sharp volume and its motion from one scan."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from rtk_dynamic.cli.console import progress_bar, progress_lines, warn
from rtk_dynamic.cli.options import add_scan_flags


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("scan", type=Path, metavar="SCAN", help="a scanner's export, or projections with --geometry")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="RESULT", help="the folder to make")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier result")
    parser.add_argument("--resume", action="store_true", help="continue from the last checkpoint, if there is one")
    parser.add_argument("--print-progress", action="store_true", help="lines for another program, in place of the bar")
    add_scan_flags(parser)


def run(options: Namespace) -> None:
    from rtk_dynamic.cli.job import reconstruct_to_folder

    with progress_lines() if options.print_progress else progress_bar() as progress:
        reconstruct_to_folder(options, progress, warn)
