import numpy as np
import pytest
from small_chest import GRID, VIEWS, chest, volume_error

from rtk_dynamic import Grid, Motion
from rtk_dynamic.motion.model import still
from rtk_dynamic.phantoms import anatomy
from rtk_dynamic.pipeline.schedule import Stage
from rtk_dynamic.pipeline.solvers import SartSolver
from rtk_dynamic.projectors.backends import backend_named
from rtk_dynamic.reconstruction.sart import Sart, ordered_subsets
from rtk_dynamic.reconstruction.total_variation import denoise

BACKEND = backend_named("fused")


def solve(scan, motion=None, relaxations=(1, 1, 0.5), **options):
    sart = Sart(BACKEND(scan.geometry, GRID), BACKEND)
    return sart.run(scan.projections, motion or still(VIEWS), relaxations, **options)


def test_a_still_thorax_is_recovered_and_is_nowhere_negative():
    scan, thorax = chest(0)
    volume = solve(scan)
    assert volume_error(volume, thorax) < 0.05
    assert volume.min() == 0 > solve(scan, positive=False).min()


def test_ray_scales_that_are_not_kept_give_the_same_volume(monkeypatch):
    scan = chest(0, offset=200.0)[0]
    kept = solve(scan, relaxations=[1])
    monkeypatch.setattr("rtk_dynamic.reconstruction.sart.MOST_RAYS_KEPT", 0)
    assert np.array_equal(solve(scan, relaxations=[1]), kept)


def test_a_displaced_detector_leaves_no_cylinder():
    scan, thorax = chest(0, offset=200.0)
    error = (solve(scan) - thorax.volume(0, GRID, 3))[14:34] / anatomy.TISSUE
    radius = np.linalg.norm(GRID.points()[14:34, ..., :2], axis=-1)
    rings = [error[(radius >= inner) & (radius < inner + 20)].mean() for inner in range(0, 100, 20)]
    assert np.abs(rings).max() < 0.02


def test_the_true_motion_removes_most_of_what_breathing_adds():
    (scan, thorax), control_grid, back = chest(), Grid((19, 13, 21), 20), 0
    for _ in range(5):
        back = -anatomy.inhale(control_grid.points() + back)
    motion = Motion(control_grid, [np.moveaxis(back, -1, 0)], thorax.breathing[:, None], tissue=anatomy.TISSUE)
    best, blurred, sharp = (volume_error(v, thorax) for v in (solve(chest(0)[0]), solve(scan), solve(scan, motion)))
    assert sharp - best < 0.4 * (blurred - best)


def test_a_warm_start_continues_exactly_and_is_left_unchanged():
    scan = chest(0)[0]
    first = solve(scan, relaxations=[1])
    kept = first.copy()
    assert np.array_equal(solve(scan, relaxations=[0.5], start=first), solve(scan, relaxations=[1, 0.5]))
    assert np.array_equal(first, kept)


@pytest.mark.parametrize("count", [1, 15, 16, 17, 676])
def test_subsets_hold_every_view_once(count):
    assert sorted(np.concatenate(ordered_subsets(count, 16))) == list(range(count))


@pytest.mark.parametrize("axis", range(3))
def test_total_variation_lowers_a_step_by_its_closed_form(axis):
    step = np.moveaxis(np.broadcast_to(np.float32([0] * 4 + [1] * 8), (3, 5, 12)), 2, axis)
    expected = np.where(step, 1 - 0.4 / 8, 0.4 / 4)
    np.testing.assert_allclose(denoise(step, 0.4, 1000), expected, atol=1e-4)


@pytest.mark.parametrize("axis", range(3))
def test_total_variation_lowers_a_step_by_the_millimetres_on_either_side(axis):
    spacing = (2.0, 3.0, 5.0)
    step = np.moveaxis(np.broadcast_to(np.float32([0] * 4 + [1] * 8), (3, 5, 12)), 2, axis)
    low, high = spacing[2 - axis] * np.array([4, 8])
    expected = np.where(step, 1 - 0.4 * 2.0 / high, 0.4 * 2.0 / low)
    np.testing.assert_allclose(denoise(step, 0.4, 4000, spacing), expected, atol=1e-4)


def test_passes_with_a_stride_take_every_subset_once_between_them():
    scan, seen = chest(0)[0], []
    projector = BACKEND(scan.geometry, GRID)
    solver = SartSolver(Stage(None, BACKEND, projector, scan.projections, None, 0), [1, 1], stride=2)
    forward = projector.forward
    projector.forward = lambda volume, motion, views: seen.extend(views) or forward(volume, motion, views)
    volume = solver.reconstruct(None, still(VIEWS), lambda done: None)
    assert sorted(seen) == list(range(VIEWS))
    assert volume_error(volume, chest(0)[1]) < 1.1 * volume_error(solve(scan, relaxations=[1]), chest(0)[1])
