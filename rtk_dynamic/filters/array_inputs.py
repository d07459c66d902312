"""NumPy arrays in place of ITK's images, for the functions in snake case."""

import warnings
from typing import Any

import itk
import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid

from .base import COUNTS


def is_array(given: Any) -> bool:
    """Also a pair of an array and its Grid."""
    return _is_pair(given) or (hasattr(given, "__array__") and not isinstance(given, itk.LightObject))


def image_of(given: Any, name: str) -> Any:
    """A copy of an array [z, y, x], or of a pair of one and its Grid, as the filter's input `name`."""
    values = np.asarray(given[0] if _is_pair(given) else given)
    if values.ndim != 3 or not values.size or values.dtype.kind not in "biuf":
        raise InputError(f"{name} must be real numbers in 3 dimensions, not {values.dtype} of the shape {values.shape}")
    if name == "InputProjectionStack" and values.dtype.kind != "f":
        raise InputError(COUNTS)
    image = itk.image_from_array(np.array(values, _pixel_type(values), order="C"))
    if not _is_pair(given):
        warnings.warn(
            f"{name} is a bare array, so as in ITK its spacing is 1 mm and its first pixel lies at 0. "
            "To place it, give (array, Grid).",
            stacklevel=4,
        )
        return image
    grid = given[1]
    if values.shape != grid.shape:
        raise InputError(f"{name} has the shape {values.shape}, but its Grid has {grid.shape}")
    image.SetSpacing(grid.spacing)
    image.SetOrigin(grid.origin)
    return image


def _is_pair(given: Any) -> bool:
    return isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], Grid)


def _pixel_type(values: Array) -> type:
    """One that ITK can cast. Whole numbers stay whole where they fit, since that marks a label map."""
    if values.dtype.kind != "f":
        for kind in (np.int16, np.uint16):
            if np.iinfo(kind).min <= int(values.min()) and int(values.max()) <= np.iinfo(kind).max:
                return kind
    return np.float32
