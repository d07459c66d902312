"""Write the report of a result again, or of one made in Python."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from rtk_dynamic.cli.destinations import keep_result


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="replaced (default: RESULT/report.html)")


def run(options: Namespace) -> None:
    from rtk_dynamic.io.results.folder import REPORT, read_result
    from rtk_dynamic.report.page import write_report

    output = options.output or options.result / REPORT
    keep_result(output, options.result)
    write_report(output, read_result(options.result))
