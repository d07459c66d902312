"""Volumes as DICOM CT series."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from pydicom import Dataset
from pydicom.uid import CTImageStorage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid

from .study import AXIAL, ImageSeries, Study, content_uid, decimals, header, item, save, uid_of


@dataclass(frozen=True)
class Label:
    """What tells a series from the others of its study. `percent` is the phase, if the series is one."""

    number: int
    description: str
    percent: float | None = None


def write_series(folder: Path, volume: Array, grid: Grid, study: Study, label: Label, derivation: str) -> ImageSeries:
    """One file for each axial slice of Hounsfield units [z, y, x] on a grid in LPS, into an existing folder."""
    pixels = np.rint(volume).clip(-1024, 32767).astype("<i2")
    image = header(study, CTImageStorage, "CT", label.number, label.description)
    image.update(_image_attributes(grid))
    image.PatientPosition, image.DerivationDescription = study.patient_position, derivation
    if study.acquired:
        image.AcquisitionDate, image.AcquisitionTime = study.date, study.time
    if label.percent is not None:
        image.update(_phase_attributes(study, label.percent))
    image.SeriesInstanceUID = content_uid(image, pixels.tobytes())

    uids = tuple(uid_of(image.SeriesInstanceUID, f"image {index}") for index in range(len(pixels)))
    for index, z in enumerate(grid.coordinates(2)):
        image.SOPInstanceUID, image.InstanceNumber = uids[index], index + 1
        image.ImagePositionPatient = decimals(*grid.origin[:2], z)
        image.SliceLocation = decimals(z)
        image.PixelData = pixels[index].tobytes()
        save(folder / f"CT{index + 1:04d}.dcm", image)
    return ImageSeries(study.uid, study.frame_of_reference, image.SeriesInstanceUID, uids)


def _phase_attributes(study: Study, percent: float) -> Dataset:
    """Slicer joins series into one 4D set by their times, so each phase is a second later for each percent."""
    start = study.acquired or datetime.min
    start = min(start, start.replace(hour=23, minute=58, second=0))  # after midnight, the order would be lost
    attributes = item(
        NominalPercentageOfRespiratoryPhase=percent, SeriesTime=f"{start + timedelta(seconds=percent):%H%M%S}"
    )
    if study.acquired:
        attributes.SeriesDate = study.date
    return attributes


def _image_attributes(grid: Grid) -> Dataset:
    return item(
        ImageType=["DERIVED", "SECONDARY", "AXIAL"],
        ImageComments="Research software, not for patient care",
        Laterality="",
        KVP=None,
        AcquisitionNumber=None,
        ImagePositionPatient=decimals(*grid.origin),
        ImageOrientationPatient=AXIAL,
        Rows=grid.size[1],
        Columns=grid.size[0],
        PixelSpacing=decimals(grid.spacing[1], grid.spacing[0]),  # between rows first
        SliceThickness=decimals(grid.spacing[2]),
        SamplesPerPixel=1,
        PhotometricInterpretation="MONOCHROME2",
        BitsAllocated=16,
        BitsStored=16,
        HighBit=15,
        PixelRepresentation=1,
        RescaleIntercept=0,
        RescaleSlope=1,
        RescaleType="HU",
        WindowCenter=-300,
        WindowWidth=1400,
    )
