"""From RTK's fixed axes to the patient's left, posterior and superior (LPS)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, frozen
from .errors import InputError

_IN_LPS = {
    "left": (1, 0, 0),
    "right": (-1, 0, 0),
    "posterior": (0, 1, 0),
    "anterior": (0, -1, 0),
    "superior": (0, 0, 1),
    "inferior": (0, 0, -1),
}

# Where x, y and z of IEC 61217's fixed system, as RTK names them, point in a patient head first supine.
IEC_AXES = ("left", "superior", "anterior")

# The same for the geometries that RTK's readers make of each maker's files. Both are mirror images, and inferred:
# Elekta's from the matrix in RTK's rtkfdk example and from the COBRA challenge's preprocessing, Varian's from the
# latter alone. Elekta's angle is the treatment head's, and the rows of both run from head to foot.
SCANNER_AXES = {
    "iec": IEC_AXES,
    "elekta": ("posterior", "inferior", "left"),
    "varian": ("left", "inferior", "anterior"),
}

LONG_AXIS = {"lps": 2, "rtk": 1}  # the axis that points to the head

# Each other position is a half turn of the patient, which reverses two of the three axes.
PATIENT_POSITIONS = {"HFS": (1, 1, 1), "HFP": (-1, -1, 1), "FFS": (-1, 1, -1), "FFP": (1, -1, -1)}


def rtk_to_lps(patient_position: str, axes: Sequence[str] = IEC_AXES) -> Array:
    """The matrix that takes points and vectors from the axes of an RTK geometry to the patient's.

    `axes` say where the geometry's x, y and z point in a patient head first supine.
    """
    head_first_supine = np.column_stack([_IN_LPS[direction] for direction in axes])
    return np.diag(PATIENT_POSITIONS[patient_position]) @ head_first_supine


def checked_patient_axes(axes: ArrayLike | None, frame_of_reference: str) -> Array | None:
    """The unit vectors [left / posterior / superior, xyz] of a scan or a result. In "lps" they are the identity."""
    if axes is None and frame_of_reference != "lps":
        return None
    matrix = frozen(np.eye(3) if axes is None or frame_of_reference == "lps" else axes, "patient_axes", (3, 3))
    if not np.allclose(matrix @ matrix.T, np.eye(3), atol=1e-6):
        raise InputError("patient_axes must be three unit vectors at right angles")
    return matrix
