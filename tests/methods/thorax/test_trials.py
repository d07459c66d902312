"""A handful of data_recipes/still_and_moving.py, and the things that a chest does not move."""

from dataclasses import replace

import numpy as np
import pytest
from small_chest import PIXELS, QUICK

from rtk_dynamic import Grid, reconstruct
from rtk_dynamic.anatomy.anchors import mobility_of, spine_of
from rtk_dynamic.core.geometry import transformed
from rtk_dynamic.io.scanners.clipping import measured_by
from rtk_dynamic.phantoms import anatomy
from rtk_dynamic.phantoms.ellipsoids import TALL, voxelise
from rtk_dynamic.phantoms.linac.imaging import Linac
from rtk_dynamic.phantoms.measured import measured_scan
from rtk_dynamic.phantoms.thorax import Thorax, full_turn, irregular_breathing
from rtk_dynamic.phantoms.trials import trial


@pytest.mark.parametrize(("seed", "cause"), [(2, "gantry"), (5, "jitter"), (7, None), (9, "edges")])
def test_a_still_scan_stays_still_and_the_likely_cause_is_named(seed, cause):
    result = reconstruct(trial(seed, moving=False).scan, spacing=8, quality="fast")
    assert not len(result.motion.modes)
    assert (result.metrics["verdict"]["motion"], result.metrics["verdict"]["cause"]) == ("none", cause)


@pytest.mark.parametrize("seed", [3, 4], ids=["4 mm in a short scan", "5 mm in four breaths, with a wrong axis"])
def test_small_motion_is_followed(seed):
    case = trial(seed, moving=True)
    result = reconstruct(case.scan, spacing=8)
    assert result.metrics["verdict"]["motion"] == "found"
    assert case.error_left(result.motion) < 0.5


@pytest.mark.parametrize("depth", [1, 0], ids=["breathing", "in a breath-hold"])
def test_a_patient_who_shifts_is_followed(depth):
    thorax, geometry = Thorax(depth * irregular_breathing(np.arange(120) * 0.3)), full_turn(120, PIXELS)
    shifts = np.outer(np.arange(120) >= 55, [4, 0, 4])
    scan = replace(thorax.scan(transformed(geometry, np.eye(3), -shifts)), geometry=geometry)
    result = reconstruct(scan, **QUICK)
    spine = result.track([[0, anatomy.SPINE_Y, 0]], 0)[:, 0]
    assert ("shift" in result.motion.names) == bool(depth)  # without breathing, the first mode takes it
    assert spine[-40:].mean(0) - spine[:40].mean(0) == pytest.approx([4, 0, 4], abs=1.5)
    assert result.metrics["verdict"]["motion"] == "found"


def test_scatter_that_was_left_in_is_no_drift():
    times = 0.4 * np.arange(90)
    half_fan = full_turn(90, (60, 64), offset=115, width=410)
    scan = measured_scan(Thorax(irregular_breathing(times)), half_fan, Linac(), times=times)
    result = reconstruct(measured_by(scan.beam, scan), corrections="none", **QUICK)
    assert "breathing" in result.motion.names and "shift" not in result.motion.names
    assert not any(each["corrected"] for each in result.metrics["alignment"].values())


@pytest.mark.parametrize("side", [1, -1], ids=["supine", "prone"])
def test_the_couch_and_the_air_are_pinned_and_the_spine_is_found(side):
    grid = Grid((110, 90, 30), 4)
    solid = anatomy.with_ellipsoid(anatomy.exhaled(), np.array([0, side * 126, 0]), np.diag([200, 14, TALL]), 0.006)
    volume, (x, y, _) = voxelise(solid, grid, 1), np.moveaxis(grid.points(), -1, 0)
    mobility = mobility_of(volume, grid, axis=2)
    assert mobility[side * y > 112].max() == 0
    assert mobility[np.hypot(x / 215, y / 160) > 1].max() == 0
    assert mobility[np.hypot(x / 160, y / 104) < 1].min() == 1
    spine = spine_of(volume, grid, 2, np.zeros(grid.shape))
    assert np.array_equal(spine, np.isclose(volume, anatomy.BONE))
