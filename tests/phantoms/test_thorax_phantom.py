import numpy as np
import pytest

from rtk_dynamic import Geometry, Grid, InputError
from rtk_dynamic.phantoms import anatomy
from rtk_dynamic.phantoms.ellipsoids import Solid, attenuation, line_integrals
from rtk_dynamic.phantoms.thorax import Thorax, full_turn, irregular_breathing


def test_chords_of_a_ball_and_of_a_lens():
    view = Geometry.circular([0], sid=500, sdd=0, shape=(1, 9), pixel_spacing=5)
    x = np.arange(-4, 5) * 5.0
    balls = np.array([[0, 0, -6.0], [0, 0, 6.0]]), np.array([18 * np.eye(3)] * 2)
    chord = 2 * np.sqrt(np.maximum(18**2 - x**2, 0))
    for piece, length in (([0, 0], chord), ([0, 1], np.maximum(chord - 12, 0))):
        found = line_integrals(Solid(*balls, np.array([piece]), np.array([0.5])), view, 1)
        np.testing.assert_allclose(found[0], 0.5 * length, atol=1e-4)


@pytest.mark.parametrize("sdd", [1536, 0])
def test_projections_are_sums_of_the_attenuation_along_rays(sdd):
    view = Geometry.circular(
        [40], sid=1000, sdd=sdd, shape=(5, 6), pixel_spacing=33, projection_offset_x=20, out_of_plane_angle=10
    )
    solid = Thorax([0.7], "rtk").solid(0)
    rows, columns = np.indices(view.shape)[..., None]
    pixels = view.first_pixel + rows * view.row_step + columns * view.column_step
    towards = np.broadcast_to(view.source, pixels.shape) if view.parallel else view.source - pixels
    towards = towards / np.linalg.norm(towards, axis=-1, keepdims=True)
    steps = np.arange(-250, 250, 0.25)[:, None, None, None] - (pixels * towards).sum(-1, keepdims=True)
    expected = 0.25 * attenuation(solid, pixels + steps * towards).sum(0)
    assert expected.max() > 3
    np.testing.assert_allclose(line_integrals(solid, view, 1), expected, atol=0.015)


def test_windows_cut_off_no_vessel():
    """In a parallel beam the sum over the panel is the whole mass."""
    solid = anatomy.breathed(0.5)
    vessels = Solid(solid.centres, solid.axes, solid.pieces[-anatomy.VESSELS :], solid.values[-anatomy.VESSELS :])
    mass = vessels.values @ np.abs(np.linalg.det(solid.axes[-anatomy.VESSELS :])) * 4 / 3 * np.pi
    view = Geometry.circular([30], sid=500, sdd=0, shape=(100, 120), pixel_spacing=3)
    assert 9 * line_integrals(vessels, view, 2).sum() == pytest.approx(mass, rel=0.01)


@pytest.mark.parametrize("axes", ["lps", "rtk"])
def test_landmarks_stay_on_their_vessels(axes):
    thorax = Thorax([0, 1, 2.5], axes)
    tracks = thorax.tracks()
    assert tracks.shape[1] > 100
    for frame, points in enumerate(tracks):
        np.testing.assert_allclose(attenuation(thorax.solid(frame), points), anatomy.TISSUE, atol=0.002)
    assert np.median(attenuation(thorax.solid(2), tracks[0])) < 0.005


def test_diaphragm_moves_as_the_deformation_says_and_the_spine_stays():
    thorax, line = Thorax([0, 1]), Grid((1, 1, 200), 0.25, (-70, 0, -80))
    exhale, inhale = (-80 + 0.25 * (thorax.volume(frame, line) > 0.012).argmin() for frame in (0, 1))
    assert exhale - inhale == pytest.approx(-anatomy.inhale(np.array([-70, 0, exhale]))[2], abs=0.5)
    assert 14 < exhale - inhale < 17
    spine = Grid((5, 5, 60), 4, (-8, anatomy.SPINE_Y - 8, -120))
    np.testing.assert_array_equal(thorax.volume(0, spine), thorax.volume(1, spine))


def test_noise_is_that_of_counted_photons():
    thorax, geometry = Thorax([0.2, 0.9]), full_turn(2, (48, 64))
    clean = thorax.scan(geometry, photons=None).projections
    scaled = (thorax.scan(geometry, photons=1e6).projections - clean) * np.sqrt(1e6 * np.exp(-clean))
    assert scaled.std() == pytest.approx(1, abs=0.05)
    with pytest.raises(InputError, match="3 views"):
        thorax.scan(full_turn(3, (4, 4)))


def test_breaths_differ_in_length_and_depth():
    depth = irregular_breathing(np.arange(600) / 10)
    peaks = np.flatnonzero((depth[1:-1] > depth[:-2]) & (depth[1:-1] > depth[2:])) + 1
    assert 12 <= len(peaks) <= 18
    assert np.ptp(np.diff(peaks)) > 5 and np.ptp(depth[peaks]) > 0.2
