"""What all DICOM objects of one result share: the patient, the study, the frame of reference and their UIDs."""

import hashlib
import re
from dataclasses import dataclass
from datetime import datetime
from importlib.metadata import version
from pathlib import Path

from pydicom import Dataset, FileMetaDataset
from pydicom.filebase import DicomBytesIO
from pydicom.filewriter import write_dataset
from pydicom.uid import ExplicitVRLittleEndian, generate_uid
from pydicom.valuerep import format_number_as_ds

from rtk_dynamic.analysis.plan import PlanIdentity
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.scanners.labels import digest
from rtk_dynamic.pipeline.result import Result

AXIAL = [1, 0, 0, 0, 1, 0]


@dataclass(frozen=True)
class Patient:
    """As DICOM writes them. What is not known, or was not asked for, is empty."""

    name: str = ""
    id: str = ""
    birth_date: str = ""
    sex: str = ""

    def __post_init__(self) -> None:
        spellings = self.name.split("=", 2)  # in letters, in ideographs and as spoken
        for what, text in (*(("name", spelling) for spelling in spellings), ("ID", self.id)):
            # A backslash would split the text into several values.
            if len(text.encode(errors="replace")) > 64 or "\\" in text or not text.isprintable():
                raise InputError(f"DICOM holds a patient's {what} of up to 64 bytes, without backslash or line break")


@dataclass(frozen=True)
class Study:
    """Objects with the same `key` and patient lie in one study and one frame of reference."""

    key: str
    acquired: datetime | None
    patient_position: str
    patient: Patient

    @property
    def uid(self) -> str:
        return uid_of("study", self.key, self.patient.id, self.patient.name)

    @property
    def frame_of_reference(self) -> str:
        return uid_of("frame of reference", self.key, self.patient.id, self.patient.name)

    @property
    def date(self) -> str:
        return f"{self.acquired:%Y%m%d}" if self.acquired else ""

    @property
    def time(self) -> str:
        return f"{self.acquired:%H%M%S}" if self.acquired else ""


@dataclass(frozen=True)
class ImageSeries:
    """The UIDs by which other objects refer to a series of CT images."""

    study: str
    frame_of_reference: str
    uid: str
    images: tuple[str, ...]


def study_of(result: Result, patient: Patient) -> Study:
    if result.frame_of_reference != "lps":
        raise InputError("is in RTK's axes, but DICOM needs the patient's; reconstruct with --frame-of-reference lps")
    scan = result.metrics.get("scan", {})
    try:
        acquired = datetime.fromisoformat(scan["acquired"]) if scan.get("acquired") else None
    except (TypeError, ValueError):
        raise InputError("`acquired` in its metrics is no date such as 2024-01-31T09:05:07") from None
    return Study(digest(result.static), acquired, scan.get("patient_position") or "", patient)


def patient_of(plan: PlanIdentity) -> Patient:
    """A birth date or a sex that the standard does not allow, as anonymisers leave them, is left out."""
    born = plan.patient_birth_date if re.fullmatch("[0-9]{8}", plan.patient_birth_date) else ""
    sex = plan.patient_sex if plan.patient_sex in ("F", "M", "O") else ""
    return Patient(plan.patient_name, plan.patient_id, born, sex)


def planning_series(plan: PlanIdentity) -> ImageSeries:
    if not all([plan.study_uid, plan.frame_of_reference_uid, plan.series_uid, *plan.image_uids]):
        raise InputError("the planning CT lacks UIDs, so no registration can refer to it")
    return ImageSeries(plan.study_uid, plan.frame_of_reference_uid, plan.series_uid, plan.image_uids)


def header(study: Study, sop_class: str, modality: str, number: int, description: str) -> Dataset:
    """The start of any object. Empty values are those that the standard wants present, and allows empty."""
    return item(
        SpecificCharacterSet="ISO_IR 192",
        SOPClassUID=sop_class,
        Modality=modality,
        Manufacturer="rtk-dynamic",
        ManufacturerModelName="rtk-dynamic",
        DeviceSerialNumber="none",
        SoftwareVersions=version("rtk-dynamic"),
        PatientName=study.patient.name or "Anonymous",
        PatientID=study.patient.id or f"rtkd-{study.key[:10]}",
        PatientBirthDate=study.patient.birth_date,
        PatientSex=study.patient.sex,
        ReferringPhysicianName="",
        AccessionNumber="",
        StudyID=study.key[:10],
        StudyDate=study.date,
        StudyTime=study.time,
        StudyDescription="Motion-compensated CBCT (research)",
        StudyInstanceUID=study.uid,
        FrameOfReferenceUID=study.frame_of_reference,
        PositionReferenceIndicator="",
        SeriesNumber=number,
        SeriesDescription=description,
    )


def item(**values: object) -> Dataset:
    dataset = Dataset()
    for keyword, value in values.items():
        setattr(dataset, keyword, value)
    return dataset


def reference(sop_class: str, instance: str) -> Dataset:
    return item(ReferencedSOPClassUID=sop_class, ReferencedSOPInstanceUID=instance)


def uid_of(*words: str) -> str:
    return generate_uid(entropy_srcs=list(words))


def content_uid(dataset: Dataset, pixels: bytes = b"") -> str:
    """A UID made from all that an object holds. An archive takes objects of one UID for copies, and keeps only one."""
    stream = DicomBytesIO()
    stream.is_little_endian = stream.is_implicit_VR = True
    write_dataset(stream, dataset)
    return uid_of(hashlib.sha256(stream.getvalue()).hexdigest(), hashlib.sha256(pixels).hexdigest())


def save(path: Path, dataset: Dataset, syntax: str = ExplicitVRLittleEndian) -> None:
    dataset.file_meta = FileMetaDataset(item(TransferSyntaxUID=syntax))
    dataset.save_as(path, enforce_file_format=True)


def save_as_own_series(path: Path, dataset: Dataset, syntax: str = ExplicitVRLittleEndian) -> None:
    dataset.SeriesInstanceUID = content_uid(dataset)
    dataset.SOPInstanceUID = uid_of(dataset.SeriesInstanceUID, "1")
    save(path, dataset, syntax)


def decimals(*values: float) -> list[str]:
    """A decimal string has 16 characters at most."""
    return [format_number_as_ds(round(float(value), 8)) for value in values]
