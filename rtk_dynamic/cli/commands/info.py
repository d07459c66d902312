"""Show what was understood of a scan, and the memory and time that reconstructing it would take."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from rtk_dynamic.cli.console import print_rows, warn
from rtk_dynamic.cli.options import add_scan_flags, read_inputs, scan_path

if TYPE_CHECKING:
    from rtk_dynamic.core.beam import Beam


PRIVATE = ("acquired", "planning_ct")  # facts that lead to the patient: only their presence is shown


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("scan", type=Path, metavar="SCAN", help="a scanner's export, or projections with --geometry")
    add_scan_flags(parser)


def run(options: Namespace) -> None:
    from rtk_dynamic.api import plan
    from rtk_dynamic.io.scanners.labels import scan_label
    from rtk_dynamic.io.scanners.reading import find_scans
    from rtk_dynamic.pipeline.correcting import corrector_for
    from rtk_dynamic.projectors.backends import backend_named
    from rtk_dynamic.report.metadata import metadata_rows

    scan, settings = read_inputs(options)
    rows, columns = scan.geometry.shape
    facts = {"frames": len(scan), "pixels": f"{columns} x {rows}", "frame_of_reference": scan.frame_of_reference}
    if options.geometry is None:
        facts["name_in_a_batch"] = scan_label(find_scans(scan_path(options))[0])
    facts |= {name: "stated" if name in PRIVATE else fact for name, fact in scan.facts.items()}
    # Shown before the plan is made, since that may refuse the settings.
    print_rows([*metadata_rows(facts), *beam_rows(scan.beam)])
    warn(scan.warnings)

    planned = plan(scan, **settings)
    grid, seconds = planned.grid, planned.seconds
    backend = backend_named(settings.get("backend", "fused"))
    corrector = corrector_for(scan, settings.get("corrections"), settings.get("imager"), backend)
    needs = {"voxels": grid.size, "spacing_mm": grid.spacing, "origin_mm": grid.origin}
    time = f"roughly {seconds:.0f} s" if seconds < 300 else f"roughly {seconds / 60:.0f} min"
    print()
    effects = ("corrections", ", ".join(corrector.effects) if corrector else "none")
    print_rows(
        [effects, *metadata_rows(needs), ("memory", f"about {planned.memory_bytes / 2**30:.1f} GiB"), ("time", time)]
    )
    warn(warning for warning in planned.warnings if warning not in scan.warnings)


def beam_rows(beam: "Beam | None") -> list[tuple[str, str]]:
    if beam is None:
        return [("beam", "unknown; --kv says that these line integrals are as measured")]
    limit = beam.saturation
    return [
        ("beam: voltage", "unknown; scatter and hardening need --kv" if beam.kv is None else f"{beam.kv:g} kV"),
        ("beam: filter", {True: "bow tie", False: "none", None: "unknown"}[beam.bow_tie]),
        ("beam: anti-scatter grid", "yes" if beam.anti_scatter_grid else "no"),
        ("beam: collimator", beam.collimator or "unknown"),
        ("beam: saturation", f"at line integrals up to {limit:.2f}" if limit is not None and limit > 0 else "none"),
    ]
