"""Write the report of a result or a target again, or of one made in Python."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from rtk_dynamic.cli.destinations import keep_out_of, keep_result


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder")
    parser.add_argument("--target", type=Path, metavar="FOLDER", help="a target that was found in this result")
    text = "replaced (default: report.html in the target's folder, or else in RESULT)"
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help=text)


def run(options: Namespace) -> None:
    from rtk_dynamic.analysis.belonging import check_belongs
    from rtk_dynamic.io.results.folder import REPORT, read_result
    from rtk_dynamic.io.results.target_folder import data_files, read_target
    from rtk_dynamic.report.page import write_report

    output = options.output or (options.target or options.result) / REPORT
    keep_result(output, options.result)
    result, target = read_result(options.result), None
    if options.target:
        target = read_target(options.target)
        keep_out_of(output, *(options.target / name for name in data_files(len(target.margins))))
        check_belongs(target, result)
    write_report(output, result, target)
