"""A plan's target found in a result, against the set-up errors with which the plan was made."""

from dataclasses import replace

import numpy as np
import pytest
from made_plans import HEIGHTS, ISOCENTRE, MARGIN, RADIUS, TUMOUR, breathing_result, write_plan

from rtk_dynamic import Grid, InputError, Motion, locate_target, read_plan

SHIFT, DEGREES, BASELINE = np.array([17.0, -9.0, 22.0]), [3, -2, 4], np.array([2.0, 0.0, -5.0])


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plans") / "plan"
    tumour = write_plan(folder, SHIFT, DEGREES, BASELINE)
    return read_plan(folder), tumour


@pytest.fixture(scope="module")
def target(planned):
    return locate_target(breathing_result(), planned[0], "GTV", inside=["Cord"])


def test_centimetres_and_degrees_of_set_up_error_are_found(target, planned):
    figures = target.statistics
    np.testing.assert_allclose(figures["bone_shift_mm"], SHIFT, atol=0.3)
    np.testing.assert_allclose(figures["bone_rotation_deg"], DEGREES, atol=0.3)
    np.testing.assert_allclose(figures["baseline_shift_mm"], BASELINE, atol=0.4)
    left, posterior, superior = couch = planned[1] - ISOCENTRE - TUMOUR
    np.testing.assert_allclose(figures["couch_shift_mm"], couch, atol=0.4)
    np.testing.assert_allclose(figures["couch_shift_iec_mm"], [left, superior, -posterior], atol=0.4)
    np.testing.assert_allclose(target.centres, TUMOUR + np.outer(HEIGHTS, [0, 0, 1]), atol=0.4)
    assert not target.warnings


def test_the_uncertainty_is_the_motions_and_the_matchs(target):
    np.testing.assert_allclose(target.deviations[0], np.hypot([0.4, 0.4, 0.5], 0.45))


def test_a_ball_leaves_its_margin_by_its_distance_from_the_centre(target, planned):
    path = np.outer(HEIGHTS, [0, 0, 1])
    offsets = {"as_set_up": TUMOUR - planned[1] + ISOCENTRE, "on_bone": BASELINE, "on_target": 0}
    for couch, offset in offsets.items():
        beyond, found = np.linalg.norm(path + offset, axis=1) - MARGIN, target.statistics["inside"]["PTV"][couch]
        assert np.mean(beyond < -0.7) - 1e-9 <= found["time_share"] <= np.mean(beyond < 0.7) + 1e-9
        assert found["overshoot_mm"] == pytest.approx(beyond.max(), abs=1)
    cord = target.statistics["inside"]["Cord"]["on_target"]
    assert cord == {"time_share": 0, "overshoot_mm": pytest.approx(40 + RADIUS - 6, abs=2)}
    np.testing.assert_allclose(target.grid.points()[target.margins["PTV"]].mean(0), TUMOUR - BASELINE, atol=0.5)
    assert list(target.margins) == ["PTV"]


def test_rtks_mirrored_axes_give_the_same_answer(target, planned):
    """Elekta's x, y and z point to the back, the feet and the left."""
    lps, axes = breathing_result(), np.array([[0, 0, 1], [1, 0, 0], [0, -1, 0]])
    volume = lps.volume[::-1].transpose(2, 0, 1)
    modes = np.einsum("ij,mizyx->mjxzy", axes, lps.motion.modes)
    motion = Motion(Grid((27, 1, 27), 6), modes, lps.motion.amplitudes)
    grid = Grid(volume.shape[::-1], 3)
    result = replace(
        lps, grid=grid, volume=volume, static=volume, motion=motion, frame_of_reference="rtk", patient_axes=axes
    )
    turned = locate_target(result, planned[0], "GTV")
    np.testing.assert_allclose(turned.centres @ axes.T, target.centres, atol=0.1)
    for key, matrix in {"bone_shift_mm": axes, "couch_shift_iec_mm": np.eye(3)}.items():
        np.testing.assert_allclose(matrix @ turned.statistics[key], target.statistics[key], atol=0.1)
    with pytest.raises(InputError, match="how the patient lay"):
        locate_target(replace(result, patient_axes=None), planned[0], "GTV")


def test_another_patients_plan_gives_no_shift(tmp_path):
    write_plan(tmp_path / "plan", patient=1)
    with pytest.raises(InputError, match=r"bones do not match.*another patient's"):
        locate_target(breathing_result(), read_plan(tmp_path / "plan"), "GTV")


def test_a_target_that_is_not_there_is_placed_only_on_request(planned):
    result = breathing_result(())
    with pytest.raises(InputError, match=r"target was not found.*--bone-only"):
        locate_target(result, planned[0], "GTV")
    scan = {"patient_position": "FFS", "planning_ct": {"frame_of_reference_uid": "1.2"}}
    target = locate_target(replace(result, metrics={"scan": scan}), planned[0], "PTV", bone_only=True)
    np.testing.assert_allclose(target.statistics["mean_position_mm"], TUMOUR - BASELINE, atol=0.4)
    assert target.target_match is None and not {"couch_shift_mm", "baseline_shift_mm"} & set(target.statistics)
    for doubt in ("another planning CT", "lie FFS", "counts that twice", "bones alone"):
        assert doubt in " ".join(target.warnings)


def test_of_two_like_nodules_neither_is_chosen(planned):
    result = breathing_result(((-12, -6, -7), (-12, -6, 20)))
    with pytest.raises(InputError, match=r"two places 2\d mm apart"):
        locate_target(result, planned[0], "GTV")
