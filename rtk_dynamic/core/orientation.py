"""From RTK's fixed axes to the patient's left, posterior and superior (LPS)."""

import numpy as np

from .arrays import Array

# Both are for a patient head first supine. Elekta's angle is the treatment head's and its rows run from head to foot,
# which turns and mirrors the IEC 61217 axes that RTK otherwise follows.
_ELEKTA = np.array([[0, 0, 1], [1, 0, 0], [0, -1, 0]])
_IEC = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])

LONG_AXIS = {"lps": 2, "rtk": 1}  # the axis that points to the head

# Each other position is a half turn of the patient, which reverses two of the three axes.
PATIENT_POSITIONS = {"HFS": (1, 1, 1), "HFP": (-1, -1, 1), "FFS": (-1, 1, -1), "FFP": (1, -1, -1)}


def rtk_to_lps(patient_position: str, *, elekta: bool) -> Array:
    """The matrix that takes points and vectors from the axes of an RTK geometry to the patient's."""
    return np.diag(PATIENT_POSITIONS[patient_position]) @ (_ELEKTA if elekta else _IEC)
