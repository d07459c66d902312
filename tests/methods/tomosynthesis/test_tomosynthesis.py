"""The plates are projected sheet by sheet, without any projector of ours."""

from functools import cache

import numpy as np
import pytest

from rtk_dynamic import Geometry, Grid, InputError, Scan, flat_field, reconstruct, rms, tomosynthesis_geometry
from rtk_dynamic.core.geometry import pixel_positions, select
from rtk_dynamic.estimation.pose_step import damped
from rtk_dynamic.methods.tomosynthesis.drift import in_likeliest_order, without_drift
from rtk_dynamic.methods.tomosynthesis.schedule import automatic
from rtk_dynamic.methods.tomosynthesis.sweep import sweep_of
from rtk_dynamic.motion.model import still
from rtk_dynamic.phantoms.anatomy import with_ellipsoid
from rtk_dynamic.phantoms.ellipsoids import TALL, Solid, line_integrals
from rtk_dynamic.phantoms.plates import kneading, random_poses, swirled_plates

PLATES, PIXEL = swirled_plates(40, seed=2), 0.8
GEOMETRY, GRID = PLATES.geometry(PIXEL), PLATES.grid(PIXEL, 2)
REST, SLIDING = np.zeros((9, 3, 3)), random_poses(9, 8, 0.6)
INSIDE = PLATES.outline(GRID.points()) > 0


def solved(scan, **options):
    return reconstruct(
        scan, preset="tomosynthesis", size=GRID.size, spacing=GRID.spacing, origin=GRID.origin, **options
    )


def miss(motion, poses, warp=None):
    return rms(np.linalg.norm(PLATES.misses(motion, poses, warp), axis=-1))


@cache
def sliding():
    return solved(PLATES.scan(GEOMETRY, SLIDING), layers=3, amplitude=6)


def test_the_tube_swings_over_a_fixed_detector():
    geometry = tomosynthesis_geometry(shape=(3, 5))
    assert np.linalg.norm(geometry.source, axis=1) == pytest.approx(np.full(9, 616.76))
    assert np.degrees(np.arctan2(geometry.source[:, 0], geometry.source[:, 2])) == pytest.approx(
        np.linspace(-12.5, 12.5, 9)
    )
    assert pixel_positions(geometry, 2, 4) == pytest.approx(np.tile([0.2, 0.1, -43.24], (9, 1)))


def test_flat_fields_of_each_view_cancel_and_a_zero_border_stays_finite():
    random = np.random.default_rng(0)
    flats, integrals = random.uniform(500, 900, (3, 12, 14)), random.uniform(0, 2, (3, 12, 14))
    counts = flats * np.exp(-integrals) + 40
    counts[:, :2] = 0
    found = flat_field(counts, flats + 40, dark=40)
    assert found[:, 2:] == pytest.approx(integrals[:, 2:], abs=1e-5)
    assert np.array_equal(found[:, 0], found[:, 2])
    with pytest.raises(InputError, match="shape"):
        flat_field(counts, flats[:2])


def test_sliding_plates_are_followed_from_the_central_view():
    assert miss(sliding().motion, SLIDING) < 0.1 * miss(still(9), SLIDING)
    assert np.abs(np.tensordot(sliding().motion.amplitudes[4], sliding().motion.modes, 1)).max() < 1e-3
    residual = sliding().metrics["residual_rms"]
    assert residual["after"] < 0.25 * residual["before"]


def test_the_papers_own_schedule_follows_the_plates():
    pixel = 0.25  # the first scale, of 32 pixels, must still resolve the plates
    scan, grid = PLATES.scan(PLATES.geometry(pixel), SLIDING), PLATES.grid(pixel, 2)
    output = {"size": grid.size, "spacing": grid.spacing, "origin": grid.origin}
    result = reconstruct(scan, preset="tomosynthesis", scales="paper", layers=3, amplitude=6, **output)
    scales = {entry["level"]: entry["spacing_mm"] / pixel for entry in result.metrics["convergence"]}
    assert list(scales.values()) == pytest.approx([32, 16, 16, 8, 4, 2, 1], rel=0.05)  # its Table 1
    assert miss(result.motion, SLIDING) < 0.12 * miss(still(9), SLIDING)
    residual = result.metrics["residual_rms"]
    assert residual["after"] < 0.2 * residual["before"]
    assert not result.metrics["warnings"]


def test_the_volume_is_as_good_as_with_the_true_motion():
    plane = GRID.points()[0, ..., :2]
    truth = np.array([PLATES.sheet(number, plane, PIXEL) for number in range(30)]).reshape(15, 2, *plane.shape[:2])
    known = solved(PLATES.scan(GEOMETRY, SLIDING), motion=PLATES.motion(SLIDING)).volume
    polluted, found, best = (rms(each - truth.mean(1), INSIDE) for each in (sliding().static, sliding().volume, known))
    assert found < 0.6 * polluted
    assert found < 1.1 * best


def test_layers_whose_order_is_hidden_by_their_drift_get_a_warning():
    ray_slopes = sweep_of(GEOMETRY).ray_slopes
    poses = without_drift(SLIDING, ray_slopes)
    poses[..., :2] += ray_slopes[:, None] * [[-5], [5], [0]]  # the lowest two cast their shadows as if from one height
    poses -= poses[4]
    result = solved(PLATES.scan(GEOMETRY, poses), layers=3, amplitude=6)
    assert any(warning.startswith("Layers 0 and 1 may be in the wrong order") for warning in result.metrics["warnings"])


def test_plates_that_move_as_one_need_one_layer():
    poses = SLIDING[:, [0, 0, 0]]
    result = solved(PLATES.scan(GEOMETRY, poses), amplitude=6, quality="fast")
    assert miss(result.motion, poses) < 0.15 * miss(still(9), poses)
    assert np.shape(result.metrics["poses"]["shift_mm"])[:2] == (9, 1)


def test_a_smooth_deformation_is_followed_better_by_the_smooth_basis():
    warp = kneading(PLATES.radius, 9, 4)
    scan = PLATES.scan(GEOMETRY, REST, warp=warp)
    rigid, smooth = (solved(scan, space=space, amplitude=4).motion for space in ("rigid", "smooth"))
    assert miss(smooth, REST, warp) < 0.6 * miss(still(9), REST, warp)

    def knowable_miss(motion):
        """Without each point's drift along the sweep, which no projection tells from a change of height."""
        misses = PLATES.misses(motion, REST, warp).reshape(9, -1)
        drift = GEOMETRY.source[:, :1] / GEOMETRY.source[:, 2:]
        misses[:, ::2] -= drift @ np.linalg.lstsq(drift, misses[:, ::2], None)[0]
        return rms(misses)

    assert knowable_miss(smooth) < 0.6 * knowable_miss(rigid)
    assert knowable_miss(rigid) < 0.7 * knowable_miss(still(9))


def test_still_plates_stay_still():
    result = solved(PLATES.scan(GEOMETRY, REST), layers=3, amplitude=6, quality="fast")
    assert not len(result.motion.modes)
    assert result.metrics["warnings"][-1].startswith("No motion was found")


def test_a_drift_that_follows_the_tube_is_taken_for_height():
    ray_slopes = sweep_of(GEOMETRY).ray_slopes
    drift = REST + ray_slopes[:, :1, None] * [4, 0, 0]
    assert without_drift(SLIDING + drift, ray_slopes) == pytest.approx(without_drift(SLIDING, ray_slopes))
    assert np.array_equal(without_drift(SLIDING, ray_slopes)[..., 2], SLIDING[..., 2])


def test_layers_that_drift_past_each_other_change_places():
    ray_slopes = sweep_of(GEOMETRY).ray_slopes
    calm = without_drift(SLIDING, ray_slopes)
    crossed = calm[:, [1, 0, 2]]
    crossed[..., :2] += ray_slopes[:, None] * [[10], [-10], [0]]
    assert in_likeliest_order(crossed, ray_slopes, 10) == pytest.approx(calm)
    assert in_likeliest_order(calm, ray_slopes, 10) == pytest.approx(calm)


def test_damping_adds_one_of_the_eigenvalues():
    hessian = np.diag(np.arange(1.0, 10))[None]
    lightly, heavily = ((damped(hessian, rank) - hessian)[0] for rank in (7 / 9, 2 / 9))
    assert lightly == pytest.approx(3 * np.eye(9))
    assert heavily == pytest.approx(8 * np.eye(9))
    assert damped(hessian, None) == pytest.approx(hessian, abs=1e-2)


def test_a_larger_amplitude_starts_at_a_coarser_scale():
    small, large = (automatic(amplitude, 0.1, 0.2, 20) for amplitude in (1.6, 12.8))
    assert [step.scale for step in small] == pytest.approx([0.8, 0.8, 0.4, 0.2])
    assert large[0].scale == pytest.approx(6.4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"layers": 0}, "layers"),
        ({"space": "smooth", "layers": 2}, "no layers"),
        ({"amplitude": -1}, "amplitude"),
        ({"scales": "paper"}, "too coarse"),
    ],
)
def test_wrong_settings_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        solved(PLATES.scan(GEOMETRY, REST), **options)


def test_a_full_turn_is_no_tomosynthesis():
    turn = Geometry.circular(np.arange(12) * 30, sid=600, sdd=700, shape=(8, 8), pixel_spacing=1)
    with pytest.raises(InputError, match="no tomosynthesis"):
        reconstruct(Scan(np.ones((12, 8, 8)), turn), preset="tomosynthesis", size=Grid(8, 1).size)


def test_too_few_layers_are_doubted_and_named():
    assert sliding().metrics["verdict"]["motion"] == "found"
    result = solved(PLATES.scan(GEOMETRY, SLIDING), layers=2, amplitude=6)
    assert result.metrics["verdict"]["cause"] == "layers"
    assert any("doubtful" in warning and "more layers" in warning for warning in result.metrics["warnings"])


def test_a_still_rod_in_one_row_of_pixels_stays_still():
    geometry = Geometry.circular(np.linspace(-25, 25, 41), sid=800, sdd=1200, shape=(1, 200), pixel_spacing=0.6)
    rod = Solid(np.zeros((1, 3)), np.diag([30, TALL, 30])[None], np.zeros((1, 1), int), np.array([0.03]))
    for x, z in ((-12, 8), (14, 12), (2, -15), (-16, -10)):
        rod = with_ellipsoid(rod, np.array([x, 0, z]), np.diag([5, TALL, 4]), -0.03)
    scan = Scan([line_integrals(rod, select(geometry, slice(k, k + 1)), 2) for k in range(41)], geometry)
    result = reconstruct(scan, preset="tomosynthesis", size=(80, 1, 80), spacing=0.8)
    assert np.ptp(result.track([[0, 0, 0], [20, 0, 20]], 20), axis=0).max() < 0.5
