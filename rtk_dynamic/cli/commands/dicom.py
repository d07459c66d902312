"""Write a result as DICOM: CT series in Hounsfield units, registrations and contours.

Without a flag that chooses another, the series is the sharp volume in its reference state.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from rtk_dynamic.cli.console import require_extra, say, warn
from rtk_dynamic.cli.destinations import keep_out_of
from rtk_dynamic.cli.units import add_water_flag, water_value
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.privacy import naming

if TYPE_CHECKING:
    from rtk_dynamic.analysis.plan import PlanIdentity
    from rtk_dynamic.analysis.target import Target
    from rtk_dynamic.io.dicom.export import Export
    from rtk_dynamic.io.dicom.study import ImageSeries
    from rtk_dynamic.pipeline.result import Result


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder in patient coordinates")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FOLDER", help="a new or empty folder")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--frame", type=int, metavar="K", help="the volume as it was at one frame")
    which.add_argument("--phases", type=int, nargs="?", const=10, metavar="N", help="the mean breath (default: 10)")
    which.add_argument("--static", action="store_true", help="the volume without motion correction")
    which.add_argument("--mid-position", action="store_true", help="the volume in its time-weighted mean state")
    text = "the mid-position, the phases with their deformable registrations, their average and their MIP"
    which.add_argument("--planning", type=int, nargs="?", const=10, metavar="N", help=text)
    text = "what the command target wrote; adds its contours and its ITV to each series"
    parser.add_argument("--target", type=Path, metavar="FOLDER", help=text)
    text = "the plan to which that target was matched; adds the matches as registrations to the planning CT"
    parser.add_argument("--plan", type=Path, metavar="FOLDER", help=text)
    parser.add_argument("--plan-label", metavar="LABEL", help="the RTPLAN's label, if there are several")
    add_water_flag(parser)
    text = "copy the name, ID, birth date and sex from the planning CT"
    parser.add_argument("--patient-from-plan", action="store_true", help=text)
    parser.add_argument("--patient-name", default="", metavar="FAMILY^GIVEN", help="(default: Anonymous)")
    parser.add_argument("--patient-id", default="", metavar="ID", help="(default: a code for this result)")


def run(options: Namespace) -> None:
    require_extra("pydicom", "dicom")
    from rtk_dynamic.core.threads import using_threads
    from rtk_dynamic.io.atomic import whole_folder
    from rtk_dynamic.io.dicom.export import Export
    from rtk_dynamic.io.dicom.study import Patient, patient_of, planning_series, study_of
    from rtk_dynamic.io.results.folder import entries_of, read_result

    _check_flags(options)
    keep_out_of(options.output, options.plan)
    with naming(options.output):
        if entries_of(options.output):
            raise InputError("is not empty; choose a new folder, so that series do not mix")
    result = read_result(options.result)
    target = _read_target(options.target, result) if options.target else None
    identity = _read_identity(options, result, target) if target and options.plan else None
    planning_ct = planning_series(identity) if identity else None
    patient = Patient(options.patient_name, options.patient_id)
    if identity and options.patient_from_plan:
        patient = patient_of(identity)
    elif identity and patient.id != identity.patient_id:
        say("note: a planning system files these under another patient than the plan, unless --patient-from-plan")
    with naming(options.result):
        study = study_of(result, patient)
    water, source = water_value(options.water, result)
    note = f"Cone-beam CT reconstructed by rtk-dynamic; 0 HU is {water:.5f} per mm, {source}"
    warn(dict.fromkeys([*result.metrics.get("warnings", []), *(target.warnings if target else [])]))

    export = Export(result, study, water, note, target)
    options.output.parent.mkdir(parents=True, exist_ok=True)
    with using_threads(None), whole_folder(options.output, True) as draft:
        written = _write_chosen(export, draft, options)
        if planning_ct:
            export.matches(draft, written, planning_ct)


def _check_flags(options: Namespace) -> None:
    if options.plan and not options.target:
        raise InputError("--plan needs --target, which holds the match: run `rtk-dynamic target --plan` first")
    if options.patient_from_plan and not options.plan:
        raise InputError("--patient-from-plan needs --plan")
    if options.patient_from_plan and (options.patient_name or options.patient_id):
        raise InputError("give either --patient-from-plan, or --patient-name and --patient-id")
    if options.plan_label is not None and not options.plan:
        raise InputError("--plan-label goes with --plan")


def _read_target(folder: Path, result: "Result") -> "Target":
    require_extra("contourpy", "dicom")
    from rtk_dynamic.analysis.belonging import check_belongs
    from rtk_dynamic.io.results.target_folder import read_target

    target = read_target(folder)
    with naming(folder):
        check_belongs(target, result)
    return target


def _read_identity(options: Namespace, result: "Result", target: "Target") -> "PlanIdentity":
    from rtk_dynamic.analysis.belonging import check_matched_to
    from rtk_dynamic.io.dicom.plan_folder import read_plan

    # The match holds the isocentre that was used, so the plan need not have one.
    plan = read_plan(options.plan, result, label=options.plan_label, isocentre=(0, 0, 0))
    with naming(options.target):
        check_matched_to(target, plan)
    return plan.identity


def _write_chosen(export: "Export", folder: Path, options: Namespace) -> list["ImageSeries"]:
    if options.planning is not None:
        return export.planning(folder, options.planning)
    if options.phases is not None:
        return export.phases(folder, options.phases)
    if options.frame is not None:
        return [export.frame(folder, options.frame)]
    if options.mid_position:
        return [export.mid_position(folder)]
    return [export.static(folder) if options.static else export.reference(folder)]
