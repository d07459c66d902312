"""Three scans of data_recipes/cohort.py, as previews: a small field, a half fan, and a still one on a wrong panel."""

import re

import pytest

from rtk_dynamic import reconstruct
from rtk_dynamic.phantoms.cohort import SPACING, member
from rtk_dynamic.phantoms.scoring import score


def scored(number):
    case = member(number).trial()
    result = reconstruct(case.scan, spacing=SPACING, quality="fast")
    return score(case, result), " ".join(result.metrics["warnings"])


@pytest.mark.parametrize("number", [1, 2], ids=["small field", "half fan"])
def test_breathing_is_followed_and_a_right_panel_is_left(number):
    found = scored(number)[0]
    assert found.verdict == "found" and found.path < 0.4 * found.uncorrected
    assert found.offset == found.tilt == (0, 0)
    assert found.covered > 0.9


def test_a_still_patient_stays_still_and_a_wrong_offset_is_named():
    found, warnings = scored(4)
    assert found.verdict == "none" and found.range < 0.01
    named = re.search(r"offset (?:is|may be) wrong by (\S+)", warnings)
    assert abs(found.offset[0]) > 3 and float(named[1]) == pytest.approx(found.offset[0], abs=1.5)
