"""Which files of a folder make up a plan: its RTPLAN, that plan's RTSTRUCT, and that structure set's CT."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from rtk_dynamic.analysis.plan import Plan, PlanIdentity
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.names import chosen_name
from rtk_dynamic.io.privacy import PathLike, file_error, naming
from rtk_dynamic.io.scanners.elekta.patient_setup import plan_folders
from rtk_dynamic.pipeline.result import Result

from .plan_objects import decoding, isocentre_of, read_structures, referenced_series, text
from .planning_ct import read_ct

if TYPE_CHECKING:
    from pydicom import Dataset

_MOST_FILES = 20_000  # a 4D CT has a few thousand; more means that the folder is a whole archive
_NOT_DICOM = {".his", ".ini", ".xvi", ".xml", ".dbf", ".scan", ".jpg", ".png", ".mha", ".xim", ".txt", ".pdf"}


def read_plan(
    folder: PathLike, result: Result | None = None, *, label: str | None = None, isocentre: ArrayLike | None = None
) -> Plan:
    """Read a planning CT with its RTSTRUCT and RTPLAN. It needs the extra `dicom`.

    Args:
        folder: A folder that holds them at any depth. In an XVI export it may be the scan's or the patient's.
        result: The result for which the plan is wanted. If its scan names a planning CT, that decides between several.
        label: The RTPLAN's label, if there are several.
        isocentre: The point (x, y, z) of the CT that was set up at the isocentre, in mm. By default it is the RTPLAN's,
            or without one the structure set's point of the type ISOCENTER.

    Returns:
        The plan, for `locate_target`.

    Examples:
        >>> plan = rtk_dynamic.read_plan("plan")  # doctest: +SKIP
    """
    folder = Path(folder)
    if not folder.is_dir():
        raise file_error(folder, "is a file; give the folder that holds it" if folder.exists() else "no such folder")
    link = {} if result is None else result.metrics.get("scan", {}).get("planning_ct", {})
    with naming(folder):
        found = _objects(plan_folders(folder, link.get("reference_uid", "")) or [folder])
        with decoding("a DICOM object"):
            plan, structures, slices = _chosen(found, link, label)
            _check_one_patient([*slices, structures, *([] if plan is None else [plan])])
            ct, grid = read_ct(slices)
            identity = _identity(slices)
            return Plan(
                ct,
                grid,
                isocentre_of(plan, structures, isocentre),
                read_structures(structures, identity.frame_of_reference_uid, grid.spacing[2]),
                patient_position=text(slices[0], "PatientPosition").upper(),
                identity=identity,
            )


def _files(folders: list[Path]) -> Iterator[Path]:
    for folder in folders:
        if folder.is_file():
            yield folder
        for top, _, names in os.walk(folder):
            paths = (Path(top, name) for name in names if not name.startswith("."))
            yield from (path for path in paths if path.suffix.lower() not in _NOT_DICOM and path.is_file())


def _objects(folders: list[Path]) -> dict[str, list["Dataset"]]:
    """The headers of each modality. Copies of an object count once."""
    import pydicom

    found: dict[str, dict[str, Dataset]] = {"CT": {}, "RTSTRUCT": {}, "RTPLAN": {}}
    for count, path in enumerate(_files(folders)):
        if count == _MOST_FILES:
            raise InputError(f"holds more than {_MOST_FILES} files; give the folder of one patient's plan")
        with path.open("rb") as stream:
            start = stream.read(132)
        # Some planning systems write no preamble, and start with group 2 or 8.
        if start[128:] != b"DICM" and start[:2] not in (b"\x02\x00", b"\x08\x00"):
            continue
        try:
            with warnings.catch_warnings(action="ignore"):  # they quote values
                header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
                if (modality := text(header, "Modality")) in found and "LOCALIZER" not in text(header, "ImageType"):
                    found[modality][text(header, "SOPInstanceUID") or str(path)] = header
        except Exception:  # pydicom raises many kinds
            if start[128:] == b"DICM":
                raise file_error(path, "is cut or damaged") from None
    return {modality: [headers[uid] for uid in sorted(headers)] for modality, headers in found.items()}


def _chosen(
    found: dict[str, list["Dataset"]], link: dict[str, Any], label: str | None
) -> tuple["Dataset | None", "Dataset", list["Dataset"]]:
    for modality in ("CT", "RTSTRUCT"):
        if not found[modality]:
            raise InputError(f"holds no {modality} in DICOM; a plan needs the planning CT and its RTSTRUCT")
    sets, plans = found["RTSTRUCT"], found["RTPLAN"]
    of_scan = [one for one in sets if link.get("series_uid") in referenced_series(one)]
    if label is None:
        plans = [plan for plan in plans if _sets_of(plan, of_scan)] or plans
        plans = [plan for plan in plans if _sets_of(plan, sets)] or plans
    plan = None
    if plans or label is not None:
        plan = plans[chosen_name(label, [text(plan, "RTPlanLabel") for plan in plans], "RTPLAN (--plan-label)")]
    # An export may have given the structure set a new UID, so a plan's reference may lead nowhere.
    sets = (_sets_of(plan, sets) if plan is not None else []) or of_scan or sets
    if len(sets) > 1:
        raise InputError(f"holds {len(sets)} structure sets, and no RTPLAN says which is meant; leave only one")
    slices = _slices_of(sets[0], found["CT"])
    if plan is not None and text(plan, "FrameOfReferenceUID") not in ("", text(slices[0], "FrameOfReferenceUID")):
        raise InputError("its RTPLAN was made on another CT than its RTSTRUCT")
    return plan, sets[0], slices


def _sets_of(plan: "Dataset", sets: list["Dataset"]) -> list["Dataset"]:
    named = {text(item, "ReferencedSOPInstanceUID") for item in plan.get("ReferencedStructureSetSequence", [])}
    return [one for one in sets if text(one, "SOPInstanceUID") in named]


def _slices_of(structures: "Dataset", images: list["Dataset"]) -> list["Dataset"]:
    """The series that a structure set names, or else the only one in its frame of reference."""
    named = referenced_series(structures)
    frames = {text(roi, "ReferencedFrameOfReferenceUID") for roi in structures.get("StructureSetROISequence", [])}
    slices = [image for image in images if text(image, "SeriesInstanceUID") in named]
    slices = slices or [image for image in images if text(image, "FrameOfReferenceUID") in frames]
    if not slices:
        raise InputError("its RTSTRUCT was drawn on another CT than any that it holds")
    if (count := len({text(image, "SeriesInstanceUID") for image in slices})) > 1:
        raise InputError(f"holds {count} CT series, and its RTSTRUCT does not say which is meant; leave only one")
    return slices


def _check_one_patient(objects: list["Dataset"]) -> None:
    if len({text(one, "PatientID").casefold() for one in objects} - {""}) > 1:
        raise InputError("its CT, RTSTRUCT and RTPLAN are not of one patient: their patient IDs differ")


def _identity(slices: list["Dataset"]) -> PlanIdentity:
    first = slices[0]
    upwards = sorted(slices, key=lambda image: float(image.ImagePositionPatient[2]))
    return PlanIdentity(
        study_uid=text(first, "StudyInstanceUID"),
        series_uid=text(first, "SeriesInstanceUID"),
        frame_of_reference_uid=text(first, "FrameOfReferenceUID"),
        image_uids=tuple(text(image, "SOPInstanceUID") for image in upwards),
        patient_name=text(first, "PatientName"),
        patient_id=text(first, "PatientID"),
        patient_birth_date=text(first, "PatientBirthDate"),
        patient_sex=text(first, "PatientSex"),
    )
