"""Write a result as DICOM: CT series in Hounsfield units, registrations and contours.

Without a flag that chooses another, the series is the sharp volume in its reference state.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from rtk_dynamic.cli.console import require_extra, warn
from rtk_dynamic.cli.units import add_water_flag, water_value
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.privacy import naming

if TYPE_CHECKING:
    from rtk_dynamic.io.dicom.export import Export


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
    add_water_flag(parser)
    parser.add_argument("--patient-name", default="", metavar="FAMILY^GIVEN", help="(default: Anonymous)")
    parser.add_argument("--patient-id", default="", metavar="ID", help="(default: a code for this result)")


def run(options: Namespace) -> None:
    require_extra("pydicom", "dicom")
    from rtk_dynamic.core.threads import using_threads
    from rtk_dynamic.io.atomic import whole_folder
    from rtk_dynamic.io.dicom.export import Export
    from rtk_dynamic.io.dicom.study import Patient, study_of
    from rtk_dynamic.io.results.folder import entries_of, read_result

    with naming(options.output):
        if entries_of(options.output):
            raise InputError("is not empty; choose a new folder, so that series do not mix")
    result = read_result(options.result)
    patient = Patient(options.patient_name, options.patient_id)
    with naming(options.result):
        study = study_of(result, patient)
    water, source = water_value(options.water, result)
    note = f"Cone-beam CT reconstructed by rtk-dynamic; 0 HU is {water:.5f} per mm, {source}"
    warn(result.metrics.get("warnings", []))

    options.output.parent.mkdir(parents=True, exist_ok=True)
    with using_threads(None), whole_folder(options.output, True) as draft:
        write_chosen(Export(result, study, water, note), draft, options)


def write_chosen(export: "Export", folder: Path, options: Namespace) -> None:
    if options.planning is not None:
        export.planning(folder, options.planning)
    elif options.phases is not None:
        export.phases(folder, options.phases)
    elif options.frame is not None:
        export.frame(folder, options.frame)
    elif options.mid_position:
        export.mid_position(folder)
    elif options.static:
        export.static(folder)
    else:
        export.reference(folder)
