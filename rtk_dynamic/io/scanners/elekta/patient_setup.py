"""When an XVI scan was taken, how the patient lay, and which planning CT it belongs to."""

import os
import re
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from rtk_dynamic.core.orientation import PATIENT_POSITIONS
from rtk_dynamic.io.scanners.dates import iso_moment
from rtk_dynamic.io.text import number

from .names import entry
from .settings import Settings

_UID = re.compile(r"(?=.{1,64}$)\d+(\.\d+)+", re.ASCII)
_CT_UIDS = {
    "study_uid": "StudyInstanceUID",
    "series_uid": "SeriesInstanceUID",
    "frame_of_reference_uid": "FrameOfReferenceUID",
}
_ALIGNMENTS = {"unmatched": "OnlineToRefTransformUnMatched", "correction": "OnlineToRefTransformCorrection"}
_LEVELS_UP = 2  # patient_<ID>/IMAGES/img_<UID>
_FILES_TRIED = 20  # a plan, a dose and structures may lie among the slices
_NEARLY_ONE = 0.9  # a couch that is turned by up to 25° leaves this much of a matrix's 1


def setup_facts(folder: Path, settings: Settings) -> tuple[dict[str, Any], list[str]]:
    """Those of the facts `acquired`, `planning_ct` and `patient_position` that the export states, and warnings."""
    link: dict[str, Any] = {}
    ct: dict[str, str] = {}
    notes = []
    if _UID.fullmatch(reference := settings.text("ReferenceUID")):
        link["reference_uid"] = reference
        files = _ct_files(folder, reference)
        if files and not find_spec("pydicom"):
            notes.append("the planning CT, which tells the patient's position, is read only with rtk-dynamic[dicom]")
        elif files:
            ct = _ct_header(files)
    link |= {name: ct[tag] for name, tag in _CT_UIDS.items() if _UID.fullmatch(ct.get(tag, ""))}
    link |= {name: matrix for name, key in _ALIGNMENTS.items() if (matrix := _matrix(settings.text(key)))}

    facts = _position(ct.get("PatientPosition", ""), link.get("unmatched") or link.get("correction"))
    if acquired := iso_moment(f"{settings.text('AcquisitionDate')} {settings.text('AcquisitionTime')}"):
        facts["acquired"] = acquired
    if link:
        facts["planning_ct"] = link
    return facts, notes


def _position(of_ct: str, alignment: list[float] | None) -> dict[str, Any]:
    """As in Plastimatch, the alignment overrules a CT that says head first, which some planning systems always do."""
    turn = np.zeros(3) if alignment is None else np.take(alignment, [2, 5, 8])
    feet_first = (turn * [1, 1, -1] > _NEARLY_ONE).all()
    head_first = (turn * [-1, 1, 1] > _NEARLY_ONE).all()
    if of_ct in PATIENT_POSITIONS and feet_first and of_ct.startswith("HF"):
        return {"patient_position": f"FF{of_ct[2]}", "patient_position_from": "planning CT and alignment"}
    if of_ct and not re.fullmatch("[A-Z]{2,4}", of_ct):
        of_ct = ""
    if of_ct:
        return {"patient_position": of_ct, "patient_position_from": "planning CT"}
    if feet_first or head_first:
        return {"patient_position": "FF" if feet_first else "HF", "patient_position_from": "alignment"}
    return {}


def _matrix(text: str) -> list[float] | None:
    values = [value for word in text.split() if (value := number(word.rstrip(","))) is not None]
    return values if len(values) == len(text.split()) == 16 else None


def plan_folders(folder: Path, reference: str) -> list[Path]:
    """Where the export in or around a folder keeps a scan's planning CT, structures and plans, if it has any."""
    folder = Path(os.path.abspath(folder))
    in_images = "images" in (folder.name.lower(), folder.parent.name.lower())
    for place in [folder, *folder.parents][: _LEVELS_UP + 1 if in_images else 1]:
        if sets := entry(place, "CT_SET"):
            ct = entry(sets, reference) if _UID.fullmatch(reference) else None
            beside = [path for path in place.iterdir() if path.name.lower() not in ("ct_set", "images")]
            return [ct or sets, *sorted(beside)]
    return []


def _ct_files(folder: Path, reference: str) -> list[Path]:
    folder = Path(os.path.abspath(folder))
    for place in [folder, *folder.parents][: _LEVELS_UP + 1]:
        if (sets := entry(place, "CT_SET")) and (ct := entry(sets, reference)):
            files = (Path(top, name) for top, _, names in os.walk(ct) for name in names if not name.startswith("."))
            return sorted(files, key=lambda file: (file.suffix.lower() != ".dcm", file))
    return []


def _ct_header(files: list[Path]) -> dict[str, str]:
    """The position and the UIDs in the first slice that can be read. No other tag is looked at."""
    import pydicom

    tags = ["Modality", "PatientPosition", *_CT_UIDS.values()]
    for file in files[:_FILES_TRIED]:
        try:
            with warnings.catch_warnings(action="ignore"):  # they quote values
                header = pydicom.dcmread(file, stop_before_pixels=True, force=True, specific_tags=tags)
                stated = {tag: str(header.get(tag) or "").strip().upper() for tag in tags}
        except Exception:  # pydicom raises many kinds on what is not DICOM
            continue
        if stated["Modality"] in ("CT", "MR"):
            return stated
    return {}
