"""Write a result as DICOM CT series, in Hounsfield units.

Without --frame, --phases or --static, the series is the sharp volume in its reference state.
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from rtk_dynamic.cli.console import require_extra, warn
from rtk_dynamic.cli.units import add_water_flag, water_value
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.privacy import naming

if TYPE_CHECKING:
    from rtk_dynamic.core.arrays import Array
    from rtk_dynamic.pipeline.result import Result


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder in patient coordinates")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FOLDER", help="a new or empty folder")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--frame", type=int, metavar="K", help="the volume as it was at one frame")
    which.add_argument("--phases", type=int, nargs="?", const=10, metavar="N", help="the mean breath (default: 10)")
    which.add_argument("--static", action="store_true", help="the volume without motion correction")
    add_water_flag(parser)
    parser.add_argument("--patient-name", default="", metavar="FAMILY^GIVEN", help="(default: Anonymous)")
    parser.add_argument("--patient-id", default="", metavar="ID", help="(default: a code for this result)")


def run(options: Namespace) -> None:
    require_extra("pydicom", "dicom")
    from rtk_dynamic.analysis.hounsfield import hounsfield
    from rtk_dynamic.io.atomic import whole_folder
    from rtk_dynamic.io.dicom.series import Study, write_series
    from rtk_dynamic.io.results.folder import MOTION, entries_of, read_result
    from rtk_dynamic.io.scanners.labels import digest

    with naming(options.output):
        if entries_of(options.output):
            raise InputError("is not empty; choose a new folder, so that series do not mix")
    result = read_result(options.result)
    with naming(options.result):
        if result.frame_of_reference != "lps":
            raise InputError(
                "is in RTK's axes, but DICOM needs the patient's; reconstruct with --frame-of-reference lps"
            )
    made = datetime.fromtimestamp((options.result / MOTION).stat().st_mtime)
    position = result.metrics.get("scan", {}).get("patient_position") or ""
    study = Study(digest(result.static), made, position, options.patient_name, options.patient_id)
    water, source = water_value(options.water, result)
    note = f"Cone-beam CT reconstructed by rtk-dynamic; 0 HU is {water:.5f} per mm, {source}"
    warn(result.metrics.get("warnings", []))

    options.output.parent.mkdir(parents=True, exist_ok=True)
    with whole_folder(options.output, True) as draft:
        for number, description, volume in chosen_series(result, options):
            folder = draft if options.phases is None else draft / description.rstrip("%").replace(" ", "-").lower()
            folder.mkdir(exist_ok=True)
            units = hounsfield(volume, water)
            write_series(folder, units, result.grid, study, number=number, description=description, derivation=note)


def chosen_series(result: "Result", options: Namespace) -> Iterator[tuple[int, str, "Array"]]:
    """The number, description and volume of each series. Numbers differ between all that one result can give."""
    from rtk_dynamic.analysis.phases import mean_breath
    from rtk_dynamic.motion.warp import Warp

    if options.phases is not None:
        breath = mean_breath(result.motion, options.phases, long_axis=2, times=result.times)
        volume = Warp(result.volume, result.grid)
        for phase in range(options.phases):
            percent = 100 * phase // options.phases
            yield 100 + percent, f"Phase {percent:02d}%", volume.at(breath, phase)
    elif options.frame is not None:
        yield 1000 + options.frame, f"Frame {options.frame}", result.frame(options.frame)
    elif options.static:
        yield 2, "Without motion correction", result.static
    else:
        yield 1, "Reference state", result.volume
