"""What speaks against a motion that the user gives."""

from dataclasses import replace

import numpy as np
from small_chest import QUICK, VIEWS, chest, chest_result

from rtk_dynamic import Grid, Motion, reconstruct


def warnings_with(motion):
    return " ".join(reconstruct(chest()[0], motion=motion, **QUICK).metrics["warnings"])


def test_a_motion_with_the_wrong_sign_fits_worse_than_none():
    right = chest_result().motion
    assert "worse than none" not in warnings_with(right)
    assert "worse than none" in warnings_with(replace(right, amplitudes=-right.amplitudes))


def test_a_motion_that_folds_is_said_to():
    mode = np.zeros((1, 3, 5, 5, 5))
    mode[0, 2, 2, 2, 2] = 60  # mm, between nodes that are 20 mm apart
    assert "The motion folds" in warnings_with(Motion(Grid(5, 20), mode, np.sin(np.arange(VIEWS))[:, None]))
