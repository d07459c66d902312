"""The contours of an RTSTRUCT, and the isocentre of an RTPLAN."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.analysis.structures import SAME_PLANE, Contours
from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError

if TYPE_CHECKING:
    from pydicom import Dataset

_CONTOUR_DATA = 0x30060050
_SAME_ISOCENTRE = 0.15  # mm; planning systems round to 0.1 mm


def text(dataset: "Dataset", keyword: str) -> str:
    return str(dataset.get(keyword) or "").strip()


@contextmanager
def decoding(what: str) -> Iterator[None]:
    """pydicom decodes a value only when it is asked for. Its errors and warnings quote it, so they are not shown."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # pydicom raises many kinds
            raise InputError(f"{what} is cut or damaged ({type(error).__name__})") from None


def referenced_series(structures: "Dataset") -> set[str]:
    return {
        text(series, "SeriesInstanceUID")
        for frame in structures.get("ReferencedFrameOfReferenceSequence", [])
        for study in frame.get("RTReferencedStudySequence", [])
        for series in study.get("RTReferencedSeriesSequence", [])
    }


def read_structures(structures: "Dataset", frame_of_reference: str, slice_spacing: float) -> tuple[Contours, ...]:
    """Those that enclose a volume in the CT's frame of reference. Points, lines and empty structures are left out."""
    found = []
    with decoding("its RTSTRUCT"):
        if "RTROIObservationsSequence" not in structures:  # it follows the contours, and pydicom reads a cut file
            warnings.warn("the RTSTRUCT ends with its contours, so it may be cut; check them", stacklevel=3)
        for roi in structures.get("StructureSetROISequence", []):
            name = text(roi, "ROIName") or f"ROI {roi.ROINumber}"
            polygons = [
                p for p in _contours(structures, roi.ROINumber, "CLOSED_PLANAR", "CLOSEDPLANAR_XOR") if len(p) > 2
            ]
            if not polygons or text(roi, "ReferencedFrameOfReferenceUID") not in ("", frame_of_reference):
                continue
            if any(np.ptp(polygon[:, 2]) > SAME_PLANE for polygon in polygons):
                warnings.warn(f"the structure {name!r} is left out: its contours are not axial", stacklevel=3)
                continue
            found.append(Contours(name, tuple(polygons), slice_spacing))
    if not found:
        raise InputError("its RTSTRUCT holds no closed contours on its CT")
    return tuple(found)


def _contours(structures: "Dataset", number: int, *kinds: str) -> Iterator[Array]:
    """The points [point, xyz] of each contour of one structure."""
    for roi in structures.get("ROIContourSequence", []):
        for contour in roi.get("ContourSequence", []) if roi.ReferencedROINumber == number else []:
            if text(contour, "ContourGeometricType") in kinds and (stored := contour.get_item(_CONTOUR_DATA).value):
                # pydicom would make an object of each of a body's million numbers.
                values = stored.rstrip(b"\0 ").split(b"\\") if isinstance(stored, bytes) else stored
                points = frozen(np.array(values, float).reshape(-1, 3), "a contour", (None, 3))
                if len(points) < int(contour.get("NumberOfContourPoints") or 0):
                    raise InputError("its RTSTRUCT is cut or damaged: a contour lacks points")
                yield points


def isocentre_of(plan: "Dataset | None", structures: "Dataset", given: ArrayLike | None) -> Array:
    """The one that is given, or else that of all beams, or else the structure set's."""
    if given is not None:
        return frozen(given, "isocentre", (3,))
    beams = [] if plan is None else [*plan.get("BeamSequence", []), *plan.get("IonBeamSequence", [])]
    points = [
        frozen(list(control.IsocenterPosition), "the isocentre", (3,))
        for beam in beams
        for control in beam.get("ControlPointSequence") or beam.get("IonControlPointSequence", [])
        if control.get("IsocenterPosition")
    ]
    points = points or [
        contour[0]
        for observed in structures.get("RTROIObservationsSequence", [])
        if text(observed, "RTROIInterpretedType") == "ISOCENTER"
        for contour in _contours(structures, observed.ReferencedROINumber, "POINT")
    ]
    if not points:
        raise InputError("holds no RTPLAN with an isocentre; add it, or give --isocentre")
    if np.ptp(points, axis=0).max() > _SAME_ISOCENTRE:
        listed = " or ".join(",".join(f"{v:g}" for v in point) for point in np.unique(np.round(points, 1), axis=0)[:5])
        raise InputError(f"the plan has several isocentres; give the one that was set up as --isocentre {listed}")
    return points[0]
