"""The cohort's draws and their scoring. Nothing is reconstructed here, and only a few views are simulated."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from rtk_dynamic import Grid, Motion, Result
from rtk_dynamic.core.geometry import project, projection_matrices, select
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.motion.model import still
from rtk_dynamic.motion.uncertainty import Uncertainty
from rtk_dynamic.phantoms.cohort import PITCH, member
from rtk_dynamic.phantoms.scoring import score
from rtk_dynamic.phantoms.trials import Trial


@cache
def six():
    return [member(number) for number in range(6, 12)]


def test_six_numbers_hold_one_still_patient_one_wrong_offset_and_each_protocol_twice():
    travels = sorted(np.median(np.linalg.norm(np.ptp(each.tracks, axis=0), axis=1)) for each in six())
    assert travels[0] == 0 and travels[1] > 4 and travels[-1] < 22
    offsets = sorted(abs(each.geometry_errors["offset"]) for each in six())
    assert offsets[-2] == 0 and 2 <= offsets[-1] <= 4
    protocols = []
    for each in six():
        column = project(projection_matrices(each.stated_geometry)[0], np.zeros(3))[0]
        protocols.append((np.sign(round(column - 39.5)), round(np.degrees(orbit_of(each.stated_geometry).arc))))
        assert each.tracks.shape[1] > 30
    assert sorted(protocols) == 2 * [(-1, 360)] + 2 * [(0, 200)] + 2 * [(1, 360)]
    assert {round(orbit_of(each.stated_geometry).axis[2]) for each in six()} == {-1, 1}


def test_the_isocentres_image_moves_by_the_errors_that_are_given():
    for each in six():
        stated, true = (
            np.array([project(matrix, np.zeros(3)) for matrix in projection_matrices(geometry)])
            for geometry in (each.stated_geometry, each.true_geometry)
        )
        sway = PITCH * (stated - true) - [each.geometry_errors["offset"], 0]
        assert np.linalg.norm(sway, axis=1) == pytest.approx(abs(each.geometry_errors["sag"]))
        assert np.ptp(sway, axis=0).min() > 0.3


def test_the_tracks_follow_the_vessels_of_the_solids():
    for each in six():
        centres = np.array([solid.centres for solid in each.solids])
        vessels = np.linalg.norm(centres[0] - each.tracks[0][:, None], axis=2).argmin(1)
        assert np.linalg.norm(centres[:, vessels] - each.tracks, axis=2).max() < 0.3


def test_a_number_gives_the_same_scan_as_a_reader_would():
    def few_views(drawn):
        geometries = {name: select(getattr(drawn, name), slice(3)) for name in ("true_geometry", "stated_geometry")}
        linac = replace(drawn.linac, scatter=0)
        return replace(drawn, solids=drawn.solids[:3], times=drawn.times[:3], linac=linac, **geometries)

    first, again = few_views(six()[0]), few_views(member(6))
    signal, scan = again.signal(), first.trial().scan
    assert np.array_equal(scan.projections, again.trial(signal).scan.projections)
    assert scan.geometry is first.stated_geometry and scan.beam.kv == first.linac.kv
    clipped = signal >= np.float32(first.linac.full_scale)
    assert scan.facts["saturated_percent"] == pytest.approx(100 * clipped.mean(), abs=0.5)
    assert scan.projections[clipped].mean() < 0.8 * scan.beam.saturation, "saturated rays hold a guess"


NODES, WAVE = Grid(2, 400), np.array([1.0, 0, -1, 1, -1])
ERRORS = {"offset": 3.0, "tilt": 0.0}
SWINGING = Trial(None, np.array([[0, 0, 0], [30, 0, 10]]) + np.outer(4 * WAVE, [0, 0, 1])[:, None], ERRORS, "")


def result_with(motion, uncertainty=None, **metrics):
    blank, metrics = np.zeros(NODES.shape), {"verdict": {"motion": "found"}} | metrics
    return Result(NODES, blank, blank, motion, metrics=metrics, uncertainty=uncertainty)


@pytest.mark.parametrize(("deviation", "covered"), [(0.4, 2 / 3), (0.6, 1)])
def test_the_score_of_three_quarters_of_a_swing(deviation, covered):
    mode = np.broadcast_to(np.reshape([0, 0, -3.0], (1, 3, 1, 1, 1)), (1, 3, 2, 2, 2))
    unsure = Uncertainty(NODES, np.full(mode.shape, deviation), np.zeros((5, 1)), 0 * mode[0], np.zeros((5, 3)))
    alignment = {"offset_mm": {"corrected": 2.5}, "tilt_degrees": {"corrected": 0.1}}
    found = score(SWINGING, result_with(Motion(NODES, mode, WAVE[:, None]), unsure, alignment=alignment))
    assert found[:6] == pytest.approx((3.2, 0.8, 1, 2, covered, np.sqrt(3) * deviation), abs=1e-3)
    assert found[6:] == ("found", (3, 2.5), (0, 0.1))


def test_no_motion_scores_the_uncorrected_error_and_states_nothing():
    found = score(SWINGING, result_with(still(5)))
    assert found[:6] == pytest.approx((3.2, 3.2, 4, 8, np.nan, np.nan), nan_ok=True)
    assert found.offset == (3, 0)
