"""Find where a target lies, how it moves, and whether it stays inside its margins.

The target is a structure of a plan, or a mask or a ball in the result's own coordinates.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from rtk_dynamic.cli.console import print_rows, require_extra, warn
from rtk_dynamic.cli.destinations import check_writable, keep_out_of, keep_result
from rtk_dynamic.cli.options import numbers
from rtk_dynamic.cli.states import state
from rtk_dynamic.core.errors import InputError

if TYPE_CHECKING:
    from rtk_dynamic.analysis.plan import Plan
    from rtk_dynamic.analysis.target import Target
    from rtk_dynamic.motion.model import State
    from rtk_dynamic.pipeline.result import Result

# Flags, and the sources of a target with which they mean something.
_GOES_WITH = {
    "structure": ("plan", "mask"),
    "plan_label": ("plan",),
    "isocentre": ("plan",),
    "inside": ("plan",),
    "bone_only": ("plan",),
    "frame": ("mask", "point"),
    "radius": ("point",),
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="a new or empty folder")
    source = parser.add_mutually_exclusive_group(required=True)
    text = "the planning CT, RTSTRUCT and RTPLAN; or the scan's XVI export, or its patient's folder"
    source.add_argument("--plan", type=Path, metavar="FOLDER", help=text)
    source.add_argument("--mask", type=Path, metavar="FILE", help="a mask, label map or .seg.nrrd drawn on the result")
    source.add_argument("--point", type=numbers(float, 3), metavar="X,Y,Z", help="the centre of a ball in mm")
    parser.add_argument("--structure", metavar="NAME", help="the structure, segment or label, if there are several")
    parser.add_argument("--radius", type=float, metavar="MM", help="the ball's radius")
    text = "the frame on which the mask or point lies there (default: reference, which is volume.mha)"
    parser.add_argument("--frame", type=state, metavar="K", help=text)
    parser.add_argument("--plan-label", metavar="LABEL", help="the RTPLAN's label, if there are several")
    text = "the isocentre in the planning CT in mm (default: the RTPLAN's)"
    parser.add_argument("--isocentre", type=numbers(float, 3), metavar="X,Y,Z", help=text)
    text = "a structure for the share of time inside, besides those around the target; may be repeated"
    parser.add_argument("--inside", action="append", metavar="NAME", help=text)
    text = "place the structure by bone alone, if the scan does not show it"
    parser.add_argument("--bone-only", action="store_true", default=None, help=text)
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier target folder")


def run(options: Namespace) -> None:
    from rtk_dynamic.io.atomic import whole_folder
    from rtk_dynamic.io.results.folder import REPORT, read_result
    from rtk_dynamic.io.results.target_folder import check_target_destination, write_target_files
    from rtk_dynamic.report.page import write_report
    from rtk_dynamic.report.target_table import target_rows

    _check_flags(options)
    keep_result(options.output, options.result)
    keep_out_of(options.output, options.plan, options.mask)
    check_target_destination(options.output, options.overwrite)
    check_writable(options.output)
    result = read_result(options.result)
    plan = _read_plan(options, result) if options.plan else None
    target = _found_target(options, result, plan)
    with whole_folder(options.output, True) as draft:
        write_target_files(target, draft)
    for rows in target_rows(target):
        print_rows(rows)
        print()
    warn(target.warnings)
    write_report(options.output / REPORT, result, target)


def _check_flags(options: Namespace) -> None:
    for flag, sources in _GOES_WITH.items():
        if getattr(options, flag) is not None and all(getattr(options, source) is None for source in sources):
            raise InputError(f"--{flag.replace('_', '-')} goes with --{' or --'.join(sources)}")
    if options.point is not None and options.radius is None:
        raise InputError("--point needs --radius")


def _read_plan(options: Namespace, result: "Result") -> "Plan":
    require_extra("pydicom", "dicom")
    require_extra("SimpleITK", "dicom")
    from rtk_dynamic.io.dicom.plan_folder import read_plan

    return read_plan(options.plan, result, label=options.plan_label, isocentre=options.isocentre)


def _found_target(options: Namespace, result: "Result", plan: "Plan | None") -> "Target":
    from rtk_dynamic.analysis.following import follow_target
    from rtk_dynamic.analysis.locating import locate_target
    from rtk_dynamic.io.images.segmentations import read_mask

    if plan is not None:
        return locate_target(
            result, plan, options.structure, inside=options.inside or (), bone_only=bool(options.bone_only)
        )
    frame: State = "reference" if options.frame is None else options.frame
    if options.mask is None:
        return follow_target(result, point=options.point, radius=options.radius, frame=frame)
    mask, grid, name = read_mask(options.mask, options.structure)
    return follow_target(result, mask, grid=grid, frame=frame, name=name)
