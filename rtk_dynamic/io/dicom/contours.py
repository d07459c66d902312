"""Writing masks as an RTSTRUCT on one CT series."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from textwrap import shorten

import numpy as np
from pydicom import Dataset
from pydicom.uid import CTImageStorage, ImplicitVRLittleEndian, RTStructureSetStorage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid

from .outlines import outlines
from .series import Label
from .study import ImageSeries, Study, header, item, reference, save_as_own_series

DETACHED_STUDY = "1.2.840.10008.3.1.2.3.1"  # the class by which structure sets name a study


@dataclass(frozen=True)
class Region:
    """A mask [z, y, x] on a grid in LPS. Its colour is red, green and blue, from 0 to 255."""

    name: str
    description: str
    colour: tuple[int, int, int]
    mask: Array
    grid: Grid


def write_structure_set(
    path: Path, study: Study, label: Label, series: ImageSeries, heights: Array, regions: list[Region]
) -> None:
    """`heights` are the z in mm of the series' images."""
    images = [reference(CTImageStorage, image) for image in series.images]
    of_study = reference(DETACHED_STUDY, series.study)
    of_study.RTReferencedSeriesSequence = [item(SeriesInstanceUID=series.uid, ContourImageSequence=images)]
    numbered = list(enumerate(regions, 1))
    structures = header(study, RTStructureSetStorage, "RTSTRUCT", label.number, label.description)
    structures.update(
        item(
            OperatorsName="",
            InstanceNumber=1,
            StructureSetLabel=shorten(label.description, 16, placeholder=""),
            StructureSetName=label.description,
            StructureSetDate=study.date,
            StructureSetTime=study.time,
            ApprovalStatus="UNAPPROVED",
            ReferencedFrameOfReferenceSequence=[
                item(FrameOfReferenceUID=series.frame_of_reference, RTReferencedStudySequence=[of_study])
            ],
            StructureSetROISequence=[_definition(number, region, series) for number, region in numbered],
            ROIContourSequence=[_contours(number, region, images, heights) for number, region in numbered],
            RTROIObservationsSequence=[
                item(ObservationNumber=number, ReferencedROINumber=number, RTROIInterpretedType="", ROIInterpreter="")
                for number, _ in numbered
            ],
        )
    )
    # With explicit VR, a contour could take no more than 64 kB.
    save_as_own_series(path, structures, ImplicitVRLittleEndian)


def _definition(number: int, region: Region, series: ImageSeries) -> Dataset:
    return item(
        ROINumber=number,
        ReferencedFrameOfReferenceUID=series.frame_of_reference,
        ROIName=_long_string(region.name),
        ROIGenerationAlgorithm="AUTOMATIC",
        ROIGenerationDescription=region.description,
    )


def _contours(number: int, region: Region, images: list[Dataset], heights: Array) -> Dataset:
    contours = [
        item(
            ContourImageSequence=[image],
            ContourGeometricType="CLOSED_PLANAR",
            NumberOfContourPoints=len(polygon),
            ContourData=np.column_stack([polygon.round(2), np.full(len(polygon), z).round(8)]).ravel().tolist(),
        )
        for image, z in zip(images, heights, strict=True)
        for polygon in outlines(region.mask, region.grid, z)
    ]
    roi = item(ReferencedROINumber=number, ROIDisplayColor=list(region.colour))
    if contours:
        roi.ContourSequence = contours
    else:
        warnings.warn("a structure lies on no slice of the scan, and is written without contours", stacklevel=2)
    return roi


def _long_string(text: str) -> str:
    """Up to 64 bytes, without the backslash that would split it into several values."""
    plain = "".join(letter if letter.isprintable() and letter != "\\" else " " for letter in text)
    return plain.encode()[:64].decode(errors="ignore")
