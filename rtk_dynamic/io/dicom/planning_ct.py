"""A series of CT slices as one volume in LPS."""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from rtk_dynamic.analysis.structures import SAME_PLANE, resample_slices
from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.io.limits import check_size
from rtk_dynamic.io.privacy import file_error, naming

from .plan_objects import decoding

if TYPE_CHECKING:
    from pydicom import Dataset

_STRAIGHT = 1e-3  # of a direction cosine: a quarter of a millimetre at the edge of a slice
_WIDEST_GAP = 10.5  # mm; no planning CT has thicker slices


def read_ct(slices: list["Dataset"]) -> tuple[Array, Grid]:
    """Hounsfield units [z, y, x] and their grid, from the headers of axial slices in any order."""
    if len(slices) < 2:
        raise InputError("its CT is a single file; export it with one file for each slice")
    slices = sorted(slices, key=lambda image: float(image.ImagePositionPatient[2]))
    corners = frozen([list(image.ImagePositionPatient) for image in slices], "the slices' positions", (None, 3))
    layouts = np.array([[*s.ImageOrientationPatient, *s.PixelSpacing, s.Columns, s.Rows] for s in slices], float)
    directions, pitch, counts = layouts[0, :6].reshape(2, 3), layouts[0, [7, 6]], layouts[0, 8:].astype(int)
    whole = np.rint(directions)
    if np.ptp(layouts, axis=0).max() > _STRAIGHT:
        raise InputError("the slices of its CT differ in size or orientation")
    if np.abs(directions - whole).max() > _STRAIGHT or whole[:, 2].any() or np.ptp(corners[:, :2], axis=0).max() > 0.1:
        raise InputError("its CT is tilted or not axial; export the series on which the plan was made")
    places, step = _even_places(corners[:, 2])
    check_size((max(len(places), len(slices)), *counts[::-1]))

    volume = np.empty((len(slices), *counts[::-1]), np.float32)
    for section, image in zip(volume, slices, strict=True):
        section[:] = _hounsfield(image)
    if not whole[0, 0]:  # a patient on the side: rows run along y
        volume, whole, pitch, counts = volume.swapaxes(1, 2), whole[::-1], pitch[::-1], counts[::-1]
    signs = np.diag(whole).astype(int)
    volume = volume[:, :: signs[1], :: signs[0]]
    origin = [*(corners[0, :2] - (signs < 0) * (counts - 1) * pitch), corners[0, 2]]
    if len(places) != len(slices) or np.abs(places - np.arange(len(places))).max() * step > SAME_PLANE:
        volume = resample_slices(volume, places)
    return volume, Grid([*counts, len(places)], [*pitch, step], origin)


def _even_places(heights: Array) -> tuple[Array, float]:
    """Evenly spaced planes as fractional indices of the slices, and their distance in mm."""
    gaps = np.diff(heights)
    if gaps.min() < SAME_PLANE:
        raise InputError("its CT has several slices at one height, as a 4D series has; export one phase or the average")
    if gaps.max() > _WIDEST_GAP:
        raise InputError(f"slices of its CT are missing: there is a gap of {gaps.max():.1f} mm")
    if gaps.max() > 1.5 * gaps.min():
        cause = f"the planning CT's slices lie {gaps.min():.1f} to {gaps.max():.1f} mm apart, so some may be missing"
        warnings.warn(f"{cause}; the gaps are interpolated", stacklevel=4)
    even, step = np.linspace(heights[0], heights[-1], round(np.ptp(heights) / np.median(gaps)) + 1, retstep=True)
    return np.interp(even, heights, np.arange(len(heights))), float(step)


def _hounsfield(header: "Dataset") -> Array:
    import pydicom

    path = str(header.filename)
    with naming(path), decoding("the slice"):
        image = pydicom.dcmread(path, force=True)
        syntax = image.file_meta.setdefault("TransferSyntaxUID", pydicom.uid.ImplicitVRLittleEndian).value
        try:
            stored = image.pixel_array
        except (RuntimeError, NotImplementedError):
            if not syntax.is_compressed:
                raise
            cure = "export it uncompressed, or run pip install python-gdcm"
            raise file_error(path, f"its compression, {syntax.name}, cannot be decoded; {cure}") from None
        return stored * float(image.get("RescaleSlope") or 1) + float(image.get("RescaleIntercept") or 0)
