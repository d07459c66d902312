"""Structures and their paths, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from made_plans import HEIGHTS, TUMOUR, breathing_result

from rtk_dynamic import Grid, InputError, follow_target
from rtk_dynamic.analysis.path_statistics import path_statistics
from rtk_dynamic.analysis.structures import Contours


def test_a_ball_sweeps_a_capsule():
    target = follow_target(breathing_result(), point=TUMOUR, radius=8)
    figures, ball = target.statistics, 4 / 3 * np.pi * 8**3
    assert 1000 * figures["volume_cm3"] == pytest.approx(ball, rel=0.03)
    assert 1000 * figures["itv_cm3"] == pytest.approx(ball + np.pi * 8**2 * np.ptp(HEIGHTS), rel=0.03)
    np.testing.assert_allclose(target.centres, TUMOUR + np.outer(HEIGHTS, [0, 0, 1]), atol=0.02)
    np.testing.assert_allclose(figures["sd_mm"], [0, 0, 6 / np.sqrt(2)], atol=0.02)
    assert figures["period_s"] == [None, None, pytest.approx(3, abs=0.15)]


def test_a_mask_on_its_own_grid_may_be_drawn_on_a_frame():
    grid = Grid((9, 9, 7), (1.5, 1.5, 2.5), TUMOUR - 6)
    mask = np.zeros(grid.shape, int)
    mask[1:6, 1:8, 1:8] = 3
    target = follow_target(breathing_result(), mask, grid=grid, frame=5)
    np.testing.assert_allclose(target.centres[5], grid.points()[mask > 0].mean(0), atol=0.1)
    np.testing.assert_allclose(target.centres[:, 2] - target.centres[5, 2], HEIGHTS - HEIGHTS[5], atol=0.1)


def test_doubts_and_refusals():
    result = replace(breathing_result(), uncertainty=None, metrics={"warnings": ["Of the scan."]})
    target = follow_target(result, point=[0, 0, 48], radius=4)
    assert target.deviations is None and len(target.warnings) == 3
    assert target.warnings[0] == "Of the scan." and "beyond the volume" in target.warnings[1]
    for arguments, cause in [
        ({"point": [12, -160, -300], "radius": 5}, "outside the volume"),
        ({"point": TUMOUR, "radius": np.nan}, "radius must be"),
        ({"point": TUMOUR}, "either a mask"),
        ({"mask": np.zeros(result.grid.shape)}, "is empty"),
    ]:
        with pytest.raises(InputError, match=cause):
            follow_target(result, **arguments)


def test_the_mean_is_weighted_by_time_and_the_drift_is_a_lines():
    times = np.r_[0:10:0.05, 10:20.01:0.1]  # twice as many frames in the first half
    centres = np.c_[0.2 * times, 3 * np.cos(np.pi * times / 2), np.zeros(len(times))]
    figures = path_statistics(centres, times)
    np.testing.assert_allclose(figures["mean_position_mm"], [2, 0, 0], atol=0.02)
    np.testing.assert_allclose(figures["drift_mm"], [4, 0, 0], atol=0.05)
    np.testing.assert_allclose(figures["range_mm"], [4, 6, 0], atol=1e-6)
    assert figures["period_s"] == [None, pytest.approx(4), None]
    assert path_statistics(centres, None)["period_s"] == [None] * 3


def test_a_ball_on_thick_slices_loses_none_of_its_volume():
    heights, angles = np.arange(-7.2, 9, 3), np.linspace(0, 2 * np.pi, 200, endpoint=False)
    ring, radii = np.c_[np.cos(angles), np.sin(angles)], np.sqrt(81 - heights**2)
    polygons = tuple(np.c_[radius * ring, np.full(200, z)] for radius, z in zip(radii, heights, strict=True))
    inside = Contours("ball", polygons, 3).level(Grid(60, 0.35)) < 0
    assert 1 <= inside.sum() * 0.35**3 / (4 / 3 * np.pi * 9**3) <= 1.04


def test_contours_have_holes_and_gaps_and_end_half_a_slice_further():
    def square(half, z):
        return np.c_[half * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]), np.full(4, z)]

    polygons = tuple(square(half, z) for z in (-8, -6, -4, 6, 8) for half in (10, 4))
    grid = Grid(56, 0.5)
    inside = Contours("ring", polygons, 2).level(grid) < 0
    assert inside.sum() * 0.5**3 == pytest.approx((20**2 - 8**2) * 5 * 2, rel=0.02)
