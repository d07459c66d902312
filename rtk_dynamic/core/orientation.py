"""From RTK's fixed axes to the patient's left, posterior and superior (LPS)."""

from collections.abc import Sequence

import numpy as np

from .arrays import Array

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

LONG_AXIS = {"lps": 2, "rtk": 1}  # the axis that points to the head

# Each other position is a half turn of the patient, which reverses two of the three axes.
PATIENT_POSITIONS = {"HFS": (1, 1, 1), "HFP": (-1, -1, 1), "FFS": (-1, 1, -1), "FFP": (1, -1, -1)}


def rtk_to_lps(patient_position: str, axes: Sequence[str] = IEC_AXES) -> Array:
    """The matrix that takes points and vectors from the axes of an RTK geometry to the patient's.

    `axes` say where the geometry's x, y and z point in a patient head first supine.
    """
    head_first_supine = np.column_stack([_IN_LPS[direction] for direction in axes])
    return np.diag(PATIENT_POSITIONS[patient_position]) @ head_first_supine
