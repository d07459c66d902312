"""NIfTI files (.nii, .nii.gz) through nibabel, placed in space as ITK places them."""

import gzip
import warnings
import zlib
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.nifti1 import Nifti1Header, Nifti1Image
from nibabel.spatialimages import HeaderDataError

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError

from .image import Image, placed_volumes, series_shape

# These codes are those of nifti1.h.
_DISPLACEMENT, _VECTOR = 1006, 1007  # intents. ITK takes the first to be in RAS, and the second to be in LPS already
_SCANNER = 1  # the code of a qform or sform in the scanner's own coordinates
_MM_PER_UNIT = {1: 1e3, 3: 1e-3}  # metres and microns; any other unit is mm
_RAS_TO_LPS = np.array([-1, -1, 1], np.int8)  # and back


def read_volumes(path: Path, allowed: tuple[int, ...]) -> list[Image]:
    """The volumes of a file whose number of dimensions is `allowed`, in their stored number type unless scaled."""
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    try:
        with gzip.open(path) if packed else path.open("rb") as stream:
            return _read(stream, allowed)
    except InputError:
        raise
    except (EOFError, HeaderDataError, KeyError, OSError, OverflowError, ValueError, zlib.error):
        raise InputError("is cut short or damaged") from None


def write(path: Path, image: Image) -> None:
    """Write the header that ITK would: equal qform and sform, mm, and vectors in LPS."""
    affine = np.eye(4)
    affine[:3] = _RAS_TO_LPS[:, None] * np.column_stack([image.direction * image.spacing, image.origin])
    vectors = image.values.ndim == 4
    values = image.values.transpose(2, 1, 0, 3)[:, :, :, None] if vectors else image.values.T
    if max(values.shape) >= 2**15:
        raise InputError(f"NIfTI holds at most {2**15 - 1} voxels along an axis; use .mha or .nrrd")
    nifti = Nifti1Image(values, affine, dtype=values.dtype)
    nifti.set_qform(affine, _SCANNER)
    nifti.set_sform(affine, _SCANNER)
    nifti.header.set_xyzt_units("mm", "sec")
    nifti.header.set_intent(_VECTOR if vectors else 0)
    with gzip.open(path, "wb", compresslevel=6) if path.suffix.lower() == ".gz" else path.open("wb") as stream:
        nifti.to_stream(stream)


def _read(stream: Any, allowed: tuple[int, ...]) -> list[Image]:
    # Unchecked, since nibabel would mend a header in its own ways, and log that.
    header = Nifti1Header(stream.read(348).ljust(348, b"\0"), check=False)
    if header["magic"] != b"n+1":
        raise InputError("is cut short or is not a NIfTI-1 file")
    dtype = header.get_data_dtype()
    if not dtype.itemsize:
        raise InputError("has no known number type")
    size, components = _size(header)
    shape = series_shape(size, allowed, dtype.itemsize * components)
    placement = _placement(header, min(len(size), 3))

    start = max(int(header["vox_offset"]), 352)
    stored = ArrayProxy(stream, ((components * prod(shape),), dtype, start), mmap=False).get_unscaled()
    stream.read(1)  # gzip compares its checksum at the end
    if dtype.names or dtype.kind == "c":  # a colour's channels, or a complex number's parts, lie side by side
        values = stored.view(np.uint8 if dtype.names else stored.real.dtype).reshape(*shape, -1)
    else:
        values = np.moveaxis(stored.reshape(components, *shape), 0, -1)
    values = _scaled(values, header)
    if header["intent_code"] == _DISPLACEMENT and components == 3:
        values = values * _RAS_TO_LPS
    return placed_volumes(values, *placement)


def _size(header: Nifti1Header) -> tuple[list[int], int]:
    """The size (x, y, ...) without any last axes of length 1 beyond z, and a pixel's components."""
    size, components = list(header.get_data_shape()), 1
    if header["intent_code"] in (_DISPLACEMENT, _VECTOR) and len(size) == 5:
        components = size.pop()
    if components < 1:
        raise InputError("has pixels without components")
    while len(size) > 3 and size[-1] == 1:
        size.pop()
    return size, components


def _scaled(values: Array, header: Nifti1Header) -> Array:
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        warnings.warn("the NIfTI file holds values that are not finite; as in ITK, they are read as 0", stacklevel=2)
        values[~np.isfinite(values)] = 0
    slope, intercept = _finite(header["scl_slope"]) or 1.0, _finite(header["scl_inter"])
    if (slope, intercept) == (1, 0):
        return values
    scaled = values.astype(np.float64 if values.dtype.str[1:] == "f8" else np.float32)
    for volume in scaled:
        for plane in volume:
            plane[:] = plane.astype(np.float64) * slope + intercept
    return scaled


def _finite(field: Array) -> float:
    """NIfTI's own library reads a header's NaN, which nibabel writes for "not set", as 0."""
    return float(field) if np.isfinite(field) else 0.0


def _placement(header: Nifti1Header, dimensions: int) -> tuple[Array, Array, Array]:
    """Spacing and origin in mm, and direction, in LPS. As in ITK, the spacing is pixdim's even beside an sform."""
    spacing = np.array([_finite(step) or 1.0 for step in header["pixdim"][1:4]])
    unit = _MM_PER_UNIT.get(int(header["xyzt_units"]) % 8, 1.0)
    if (affine := _affine(header)) is None:
        return unit * spacing[:dimensions], np.zeros(3), np.eye(3)
    in_lps = _RAS_TO_LPS[:, None] * affine[:3]
    return unit * spacing[:dimensions], unit * in_lps[:, 3], _unit_columns(in_lps[:dimensions, :dimensions])


def _affine(header: Nifti1Header) -> Array | None:
    """The sform if it is free of shear and is the scanner's or stands alone; or else the qform, if there is one."""
    has_qform, has_sform = header["qform_code"] > 0, header["sform_code"] > 0
    if has_sform and (header["sform_code"] == _SCANNER or not has_qform):
        axes = _unit_columns(header.get_sform()[:3, :3])
        if np.allclose(axes.T @ axes, np.eye(3), rtol=0, atol=1e-4):
            return header.get_sform()
        if not has_qform:
            raise InputError("its axes are not at right angles; resample it onto an axis-aligned grid first")
    if not has_qform:
        return None
    unscaled = header.copy()
    unscaled["pixdim"][:4] = [-1 if header["pixdim"][0] < 0 else 1, 1, 1, 1]
    return unscaled.get_qform()


def _unit_columns(matrix: Array) -> Array:
    with np.errstate(invalid="ignore"):  # a column of zeros becomes NaN, which is refused later
        return matrix / np.linalg.norm(matrix, axis=0)
