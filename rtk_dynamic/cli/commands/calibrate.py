"""Find an imager's own values from a scan of a water cylinder, and write them to a file for --imager."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

from rtk_dynamic.cli.console import print_rows, progress_bar, warn
from rtk_dynamic.cli.destinations import check_writable, keep_out_of
from rtk_dynamic.cli.options import (
    OPTIONS,
    RECORDINGS,
    SETTINGS,
    add_scan_flags,
    input_paths,
    read_inputs,
)
from rtk_dynamic.io.privacy import file_error


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("scan", type=Path, metavar="SCAN", help="a scanner's export, or projections with --geometry")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help="such as imager.toml")
    parser.add_argument("--overwrite", action="store_true", help="replace that file")
    unused = {*SETTINGS, *OPTIONS, *RECORDINGS, "corrections"} - {"backend", "threads"}
    add_scan_flags(parser, without=unused)


def run(options: Namespace) -> None:
    from rtk_dynamic.io.atomic import check_output
    from rtk_dynamic.io.tables.imager_file import write_imager
    from rtk_dynamic.report.corrections import value_rows

    keep_out_of(options.output, *input_paths(options))
    check_output(options.output, True)
    if options.output.exists() and not options.overwrite:
        raise file_error(options.output, "exists already; --overwrite replaces it")
    check_writable(options.output)
    scan, settings = read_inputs(options)
    warn(scan.warnings)

    from rtk_dynamic.pipeline.correcting import calibrate  # slow to load, so only once the input has passed

    with progress_bar() as progress:
        imager = calibrate(scan, **settings, progress=progress)
    write_imager(options.output, imager, overwrite=options.overwrite)
    print_rows(list(value_rows({name: value for name, value in asdict(imager).items() if value is not None})))
