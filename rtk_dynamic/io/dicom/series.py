"""Volumes as DICOM CT series. Needs pydicom."""

from dataclasses import dataclass
from datetime import datetime
from importlib.metadata import version
from pathlib import Path

import numpy as np
from pydicom import Dataset, FileMetaDataset
from pydicom.uid import CTImageStorage, ExplicitVRLittleEndian, generate_uid
from pydicom.valuerep import format_number_as_ds

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid

# The standard wants these present, and allows them empty.
UNKNOWN = (
    "PatientBirthDate",
    "PatientSex",
    "ReferringPhysicianName",
    "AccessionNumber",
    "Laterality",
    "PositionReferenceIndicator",
    "KVP",
    "AcquisitionNumber",
)


@dataclass(frozen=True)
class Study:
    """What the series of one result share. Series with the same `key` lie in one frame of reference."""

    key: str
    made: datetime
    patient_position: str = ""
    patient_name: str = ""
    patient_id: str = ""

    def __post_init__(self) -> None:
        for name, text in (("name", self.patient_name), ("ID", self.patient_id)):
            # A backslash would split the text into several values.
            if len(text.encode(errors="replace")) > 64 or "\\" in text or not text.isprintable():
                raise InputError(f"DICOM holds a patient's {name} of up to 64 bytes, without backslash or line break")


def write_series(
    folder: Path, volume: Array, grid: Grid, study: Study, *, number: int, description: str, derivation: str
) -> None:
    """One file for each axial slice of Hounsfield units [z, y, x] on a grid in LPS, into an existing folder."""
    image = _series_header(grid, study)
    image.SeriesNumber, image.SeriesDescription, image.DerivationDescription = number, description, derivation
    for index, (z, pixels) in enumerate(zip(grid.coordinates(2), volume, strict=True), 1):
        image.SOPInstanceUID = image.file_meta.MediaStorageSOPInstanceUID = generate_uid(None)
        image.InstanceNumber = index
        image.ImagePositionPatient = _decimals(*grid.origin[:2], z)
        image.SliceLocation = _decimals(z)
        image.PixelData = np.rint(pixels).clip(-1024, 32767).astype("<i2").tobytes()
        image.save_as(folder / f"CT{index:04d}.dcm", enforce_file_format=True)


def _series_header(grid: Grid, study: Study) -> Dataset:
    def shared_uid(role: str) -> str:
        return generate_uid(entropy_srcs=[role, study.key, study.patient_id, study.patient_name])

    image = Dataset()
    image.file_meta = FileMetaDataset()
    image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    values: dict[str, object] = {
        "SpecificCharacterSet": "ISO_IR 192",
        "SOPClassUID": CTImageStorage,
        "Modality": "CT",
        "ImageType": ["DERIVED", "SECONDARY", "AXIAL"],
        "ImageComments": "Research software, not for patient care",
        "Manufacturer": "rtk-dynamic",
        "SoftwareVersions": version("rtk-dynamic"),
        "PatientName": study.patient_name or "Anonymous",
        "PatientID": study.patient_id or f"rtkd-{study.key[:10]}",
        "PatientPosition": study.patient_position,
        "StudyID": study.key[:10],
        "StudyDate": f"{study.made:%Y%m%d}",
        "StudyTime": f"{study.made:%H%M%S}",
        "StudyDescription": "Motion-compensated CBCT (research)",
        "StudyInstanceUID": shared_uid("study"),
        "FrameOfReferenceUID": shared_uid("frame of reference"),
        "SeriesInstanceUID": generate_uid(None),
        "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
        "Rows": grid.size[1],
        "Columns": grid.size[0],
        "PixelSpacing": _decimals(grid.spacing[1], grid.spacing[0]),  # between rows first
        "SliceThickness": _decimals(grid.spacing[2]),
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": 16,
        "BitsStored": 16,
        "HighBit": 15,
        "PixelRepresentation": 1,
        "RescaleIntercept": 0,
        "RescaleSlope": 1,
        "RescaleType": "HU",
        "WindowCenter": -300,
        "WindowWidth": 1400,
    }
    for keyword, value in (dict.fromkeys(UNKNOWN) | values).items():
        setattr(image, keyword, value)
    return image


def _decimals(*values: float) -> list[str]:
    """A decimal string has 16 characters at most."""
    return [format_number_as_ds(round(float(value), 8)) for value in values]
