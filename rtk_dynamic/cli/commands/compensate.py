"""Turn a moving scan into that of a motionless volume, for motion that keeps rays straight."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from rtk_dynamic.cli.console import say, warn
from rtk_dynamic.cli.destinations import keep_out_of
from rtk_dynamic.cli.options import CORRECTING, OPTIONS, SETTINGS, add_scan_flags, input_paths, read_inputs
from rtk_dynamic.core.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("scan", type=Path, metavar="SCAN", help="a scanner's export, or projections with --geometry")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FOLDER", help="the folder to make")
    parser.add_argument("--tolerance", type=float, metavar="MM", help="the departure allowed (default: half a pixel)")
    unused = {*SETTINGS, *CORRECTING, *OPTIONS, "sensor", "signal_start", "kv", "kv_filter", "anti_scatter_grid"}
    add_scan_flags(parser, without=unused - {"threads", "motion", "signal"})


def run(options: Namespace) -> None:
    from rtk_dynamic.io.atomic import check_output
    from rtk_dynamic.io.scanners.rtk.writing import write_scan

    if options.motion is None:
        raise InputError("compensate needs --motion")
    keep_out_of(options.output, *input_paths(options))
    check_output(options.output, folder=True)
    scan, settings = read_inputs(options)

    from rtk_dynamic.methods.known_motion.compensation import compensate  # slow to load

    virtual = compensate(scan, settings["motion"], tolerance=options.tolerance, threads=options.threads)
    warn(virtual.warnings)
    write_scan(virtual, options.output)
    say(f"the motion departs from straight rays by {virtual.facts['departure_mm']:.3f} mm")
