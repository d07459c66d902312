"""Writing Spatial Registration (PS3.3 C.20.2) and Deformable Spatial Registration (C.20.3).

The two run in opposite directions: a matrix leads into the object's own frame of reference, and vectors lead out of it.
"""

from pathlib import Path

import numpy as np
from pydicom import Dataset
from pydicom.uid import CTImageStorage, DeformableSpatialRegistrationStorage, SpatialRegistrationStorage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid

from .series import Label
from .study import AXIAL, ImageSeries, Study, decimals, header, item, reference, save_as_own_series

# From the standard's context group 7100.
IDENTITY = ("125021", "Frame of Reference Identity")
BY_CONTENT = ("125024", "Image Content-based Alignment")

# A registration must have a date. The day of the export would make the second export differ from the first.
NO_DATE, NO_TIME = "19000101", "000000"


def write_rigid_registration(
    path: Path, study: Study, label: Label, planning_ct: ImageSeries, scan: list[ImageSeries], scan_to_plan: Array
) -> None:
    """The 4 × 4 matrix takes points of the scan's series, in mm, into the planning CT's frame of reference."""
    registration = _header(study, SpatialRegistrationStorage, label, [planning_ct, *scan])
    registration.FrameOfReferenceUID = planning_ct.frame_of_reference
    registration.RegistrationSequence = [
        _matrix_item([planning_ct], np.eye(4), IDENTITY),
        _matrix_item(scan, scan_to_plan, BY_CONTENT),
    ]
    save_as_own_series(path, registration)


def write_deformable_registration(
    path: Path, study: Study, label: Label, registered: ImageSeries, source: ImageSeries, vectors: Array, grid: Grid
) -> None:
    """Vectors [z, y, x, xyz] in mm lead from the points of `grid` in the registered series to the source."""
    field = item(
        ImageOrientationPatient=AXIAL,
        ImagePositionPatient=decimals(*grid.origin),
        GridDimensions=list(grid.size),
        GridResolution=list(grid.spacing),
        VectorGridData=vectors.astype("<f4").tobytes(),
    )
    deformed = _source_item(source, BY_CONTENT)
    deformed.DeformableRegistrationGridSequence = [field]
    registration = _header(study, DeformableSpatialRegistrationStorage, label, [registered, source])
    # Both share a frame of reference, so only an item without a grid can say which images are the registered ones.
    registration.DeformableRegistrationSequence = [_source_item(registered, IDENTITY), deformed]
    save_as_own_series(path, registration)


def _header(study: Study, sop_class: str, label: Label, referenced: list[ImageSeries]) -> Dataset:
    registration = header(study, sop_class, "REG", label.number, label.description)
    registration.update(
        item(
            Laterality="",
            InstanceNumber=1,
            ContentDate=study.date or NO_DATE,
            ContentTime=study.time or NO_TIME,
            ContentLabel="REGISTRATION",
            ContentDescription=label.description,
            ContentCreatorName="",
            ReferencedSeriesSequence=[_series_item(series) for series in referenced if series.study == study.uid],
        )
    )
    if others := [series for series in referenced if series.study != study.uid]:
        registration.StudiesContainingOtherReferencedInstancesSequence = [
            item(StudyInstanceUID=series.study, ReferencedSeriesSequence=[_series_item(series)]) for series in others
        ]
    return registration


def _matrix_item(of_one_frame: list[ImageSeries], matrix: Array, method: tuple[str, str]) -> Dataset:
    step = item(
        FrameOfReferenceTransformationMatrix=decimals(*matrix.ravel()), FrameOfReferenceTransformationMatrixType="RIGID"
    )
    return item(
        FrameOfReferenceUID=of_one_frame[0].frame_of_reference,
        ReferencedImageSequence=[image for series in of_one_frame for image in _images(series)],
        MatrixRegistrationSequence=[item(RegistrationTypeCodeSequence=[_code(*method)], MatrixSequence=[step])],
    )


def _source_item(series: ImageSeries, method: tuple[str, str]) -> Dataset:
    return item(
        SourceFrameOfReferenceUID=series.frame_of_reference,
        ReferencedImageSequence=_images(series),
        RegistrationTypeCodeSequence=[_code(*method)],
    )


def _series_item(series: ImageSeries) -> Dataset:
    return item(SeriesInstanceUID=series.uid, ReferencedInstanceSequence=_images(series))


def _images(series: ImageSeries) -> list[Dataset]:
    return [reference(CTImageStorage, image) for image in series.images]


def _code(value: str, meaning: str) -> Dataset:
    return item(CodeValue=value, CodingSchemeDesignator="DCM", CodeMeaning=meaning)
