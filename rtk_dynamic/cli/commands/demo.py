"""Simulate a linac's scan of a breathing thorax, reconstruct it, and draw it before and after."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from rtk_dynamic.cli.console import print_rows, progress_bar, say, warn
from rtk_dynamic.cli.destinations import check_writable

VIEWS, PIXELS, SPACING, SIZE = 160, (80, 112), 3.5, (102, 72, 70)


def add_arguments(parser: ArgumentParser) -> None:
    default = Path("rtk-dynamic-demo")
    parser.add_argument("-o", "--output", type=Path, default=default, metavar="RESULT", help=f"(default: {default})")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier result")


def run(options: Namespace) -> None:
    from rtk_dynamic.analysis.hounsfield import to_hounsfield
    from rtk_dynamic.api import reconstruct
    from rtk_dynamic.core.beam import Beam
    from rtk_dynamic.io.privacy import private_path
    from rtk_dynamic.io.results.folder import PICTURE, REPORT, check_destination, write_result
    from rtk_dynamic.io.scanners.clipping import measured_by
    from rtk_dynamic.motion.model import still
    from rtk_dynamic.phantoms.linac.imaging import Linac
    from rtk_dynamic.phantoms.measured import breathing_scan
    from rtk_dynamic.report.page import write_report
    from rtk_dynamic.report.pictures import write_before_after

    check_destination(options.output, options.overwrite)
    check_writable(options.output)
    say(f"Simulating {VIEWS} projections of a breathing thorax on a linac, and reconstructing them")
    scan, thorax = breathing_scan(VIEWS, PIXELS, Linac())
    scan = measured_by(scan.beam or Beam(), scan)
    with progress_bar() as progress:
        result = reconstruct(scan, spacing=SPACING, size=SIZE, progress=progress)
    plain = reconstruct(scan, spacing=SPACING, size=SIZE, motion=still(VIEWS), method="fdk", corrections="none").volume
    warn(result.metrics["warnings"])

    write_result(result, options.output, overwrite=options.overwrite)
    write_report(options.output / REPORT, result)
    write_before_after(options.output / PICTURE, result, thorax.tracks()[:, 0].mean(0), plain)

    before, after = thorax.landmark_errors(result.motion)
    tissue = thorax.soft_tissue(result.grid)
    measured, corrected = (to_hounsfield(result, volume[tissue]).mean() for volume in (plain, result.volume))
    print_rows(
        [
            ("soft tissue", f"{measured:.0f} HU as measured, {corrected:.0f} HU corrected; the truth is 0"),
            ("landmark error", f"{before:.2f} mm without motion, {after:.2f} mm with it"),
            ("picture", private_path(options.output / PICTURE)),
            ("report", private_path(options.output / REPORT)),
        ]
    )
