"""The checks of a target's match that its correlation does not make."""

import numpy as np
import pytest
from made_plans import ball

from rtk_dynamic import Grid, InputError
from rtk_dynamic.analysis.matching import match_target
from rtk_dynamic.analysis.registration import Picture
from rtk_dynamic.analysis.structures import Ball

GRID = Grid(48, 2)


def nodule(centre=(0, 0, 0), contrast=800):
    return Picture(contrast * ball(GRID.points(), centre, 8) - 800, np.ones(GRID.shape, bool), GRID)


def matched(ct, scan):
    return match_target(ct, scan, Ball("GTV", np.zeros(3), 8), np.eye(4), 1.5)


def test_a_far_target_is_doubted():
    match = matched(nodule(), nodule((0, 11.3, -14.2)))
    np.testing.assert_allclose(match.matrix[:3, 3], [0, 11.3, -14.2], atol=0.2)
    assert len(match.warnings) == 1 and "18 mm from" in match.warnings[0]


@pytest.mark.parametrize(
    ("planned", "shown", "cause"),
    [
        ({}, {"centre": (20, 20, 20)}, "within 25 mm"),
        ({}, {"contrast": 150}, "stands out from its rim"),
        ({"contrast": 10}, {}, "no contrast"),
    ],
)
def test_what_is_too_far_or_too_faint_is_not_the_target(planned, shown, cause):
    with pytest.raises(InputError, match=cause):
        matched(nodule(**planned), nodule(**shown))
