"""Reconstruct every scanner's export below a folder.

Finished scans are skipped, stopped ones continue, and bad ones are listed in OUT/summary.csv.
"""

from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtk_dynamic.cli.console import print_rows, require_extra, say
from rtk_dynamic.cli.destinations import check_writable, keep_out_of
from rtk_dynamic.cli.options import OPTION_FILES, RECORDINGS, RTK_READER, add_scan_flags, read_correcting
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.privacy import file_error

if TYPE_CHECKING:
    from rtk_dynamic.cli.runners import Outcome

SUMMARY = "summary.csv"
COLUMNS = ("result", "status", "seconds", "residual_before", "residual_after", "warnings", "message")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "root", type=Path, metavar="ROOT", help="a scanner's database, or any folder with scans below it"
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="gets one folder a scan")
    parser.add_argument("--overwrite", action="store_true", help="start every scan afresh, also finished ones")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    parser.add_argument("--show-paths", action="store_true", help="list each scan's path, which may name the patient")
    of_one_scan = ("geometry", "flat", "dark", *OPTION_FILES, *RECORDINGS)
    add_scan_flags(parser, without=(*of_one_scan, *set(RTK_READER) - {"lowercrop", "uppercrop", "binning"}))


def run(options: Namespace) -> int:
    from rtk_dynamic.cli.runners import Outcome, run_here, run_on_cluster
    from rtk_dynamic.io.results.folder import REPORT, is_result
    from rtk_dynamic.io.tables.writing import write_table

    if options.scheduler:
        require_extra("distributed", "cluster")
    keep_out_of(options.output, options.root)
    read_correcting(options)  # a fault in these would fail every scan
    jobs = find_jobs(options)
    options.output.mkdir(parents=True, exist_ok=True)
    check_writable(options.output / SUMMARY)

    candidates = [] if options.overwrite else [job.output for job in jobs]
    finished = {folder for folder in candidates if is_result(folder) and (folder / REPORT).exists()}
    waiting = [job for job in jobs if job.output not in finished]
    rows = {job.output: summary_row(job, Outcome("skipped" if job.output in finished else "waiting")) for job in jobs}
    columns = (*COLUMNS, "scan") if options.show_paths else COLUMNS

    def save() -> list[list[Any]]:
        table = [[row.get(column, "") for column in columns] for row in rows.values()]
        write_table(options.output / SUMMARY, columns, table)
        return table

    say(f"found {len(jobs)} scans, {len(waiting)} of them to do")
    outcomes = run_on_cluster(waiting, options.scheduler) if options.scheduler and waiting else run_here(waiting)
    for count, (job, outcome) in enumerate(outcomes, 1):
        row = rows[job.output] = summary_row(job, outcome)
        say(f"[{count}/{len(waiting)}] {row['result']} {row['status']}. {row['message']}")
        save()  # after every scan, so that a batch that is stopped leaves its table

    print_rows([columns, *save()])
    counts = Counter(row["status"] for row in rows.values())
    print(", ".join(f"{counts[status]} {status}" for status in ("done", "skipped", "failed")))
    return 1 if counts["failed"] else 0


def find_jobs(options: Namespace) -> list[Namespace]:
    """The options of the reconstruct command for each scan. Paths are absolute, for workers elsewhere."""
    from rtk_dynamic.io.scanners.labels import scan_label
    from rtk_dynamic.io.scanners.reading import find_scans
    from rtk_dynamic.io.scanners.registry import none_recognised

    jobs, copies = [], Counter[str]()
    shared = vars(options) | {"resume": not options.overwrite, "imager": options.imager and options.imager.resolve()}
    for scan in find_scans(options.root.resolve()):
        label = scan_label(scan)
        copies[label] += 1
        output = options.output.resolve() / (label if copies[label] == 1 else f"{label}-{copies[label]}")
        jobs.append(Namespace(**shared | {"scan": scan, "output": output}))
    if not jobs:
        raise file_error(options.root, f"holds {none_recognised()}")
    return jobs


def summary_row(job: Namespace, outcome: "Outcome") -> dict[str, Any]:
    from rtk_dynamic.cli.runners import without_folders
    from rtk_dynamic.io.results.folder import read_metrics

    row = {"result": job.output.name, "status": outcome.status, "message": outcome.error, "scan": str(job.scan)}
    figures = {"seconds": outcome.seconds}
    if outcome.status in ("done", "skipped"):
        try:
            metrics = read_metrics(job.output)
        except InputError as error:
            return row | {"status": "failed", "message": without_folders(str(error), job)}
        warnings = metrics.get("warnings", [])
        row |= {"warnings": str(len(warnings)), "message": without_folders(" | ".join(warnings), job)}
        figures |= {f"residual_{when}": value for when, value in metrics.get("residual_rms", {}).items()}
    return row | {name: float(f"{value:.4g}") for name, value in figures.items() if value is not None}
