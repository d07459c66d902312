from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry, select, transformed
from rtk_dynamic.core.threads import using_threads
from rtk_dynamic.phantoms.anatomy import BONE, TISSUE, exhaled, with_ellipsoid
from rtk_dynamic.phantoms.ellipsoids import Solid, attenuation, line_integrals
from rtk_dynamic.phantoms.linac.beam import kramers
from rtk_dynamic.phantoms.linac.imaging import Linac, measure, water_cylinder
from rtk_dynamic.phantoms.linac.materials import aluminium_attenuation
from rtk_dynamic.phantoms.linac.tissues import bodies, mineral_density
from rtk_dynamic.phantoms.thorax import full_turn

WATER_70_KEV = 0.01929  # per mm
IDEAL = Linac(bow_tie=0, hardening=False, scatter=0, glare=0, lag=0, warming=0, jitter=0, photons=None, full_scale=None)
CYLINDER = water_cylinder(100, 400)
AIR = replace(CYLINDER, values=np.zeros(1))
LEAD = replace(water_cylinder(400, 2000), values=np.array([0.5]))
VIEW = full_turn(1, (33, 41))


def ball(radius, value, centre=(0, 0, 0)):
    return Solid(np.array([centre], float), radius * np.eye(3)[None], np.zeros((1, 3), int), np.array([value]))


def image(solid, view=VIEW, **effects):
    return measure([solid], view, replace(IDEAL, **effects))[0]


def series(solids, times=None, **effects):
    """The middle pixel of each frame."""
    return measure(solids, full_turn(len(solids), (3, 3)), replace(IDEAL, **effects), times=times)[:, 1, 1]


def scatter(solid, geometry, seed=0, **effects):
    with_it, without = (replace(IDEAL, scatter=factor, **effects) for factor in (1, 0))
    solids = [solid] * len(geometry)
    return measure(solids, geometry, with_it, seed=seed) - measure(solids, geometry, without)


def test_beers_law_without_effects():
    expected = line_integrals(exhaled(), VIEW, 2) * WATER_70_KEV / TISSUE
    np.testing.assert_allclose(-np.log(image(exhaled())), expected, rtol=1e-3, atol=1e-5)


def test_a_cylinder_has_its_radius_and_length_along_any_axis():
    centre, along, across = np.array([5, -7, 9]), np.array([2, 1, 2]) / 3, np.array([1, 0, -1]) / np.sqrt(2)
    points = centre + np.array([[149.9, 49.9], [150.1, 0], [0, 50.1]]) @ [along, across]
    assert attenuation(water_cylinder(50, 300, centre, 3 * along), points).tolist() == [TISSUE, 0, 0]


def test_the_half_value_layer_is_7_mm_at_120_kv():
    kev, shares = kramers(120)
    air = [20, 30, 40, 50, 60, 80, 100, 150], [0.539, 0.154, 0.0683, 0.041, 0.0304, 0.0241, 0.0233, 0.025]  # μen / ρ
    kerma = shares * kev * np.exp(np.interp(np.log(kev), *np.log(air)))
    layer = brentq(lambda mm: kerma @ np.exp(-mm * aluminium_attenuation(kev)) - kerma.sum() / 2, 1, 20)
    assert layer == pytest.approx(7.04, abs=0.1)


def test_water_kilovolts_and_the_bow_tie_harden_the_beam():
    def per_mm(radius, aside=0, **effects):
        solid = ball(radius, TISSUE, (aside, 0, 0))
        return -np.log(image(solid, hardening=True, **effects).min()) / line_integrals(solid, VIEW, 2).max()

    assert per_mm(50, kv=80) > per_mm(50) > 1.02 * per_mm(150) > 1
    assert per_mm(50, bow_tie=25) == pytest.approx(per_mm(50), rel=1e-5)
    assert per_mm(50, 150, bow_tie=25) < 0.96 * per_mm(50, 150)


def test_mineral_is_in_the_vertebrae_alone_and_a_hollow_bone_holds_none():
    vertebrae = np.isclose(exhaled().values, BONE - TISSUE)
    mineral = bodies([exhaled()])[0].mineral
    np.testing.assert_array_equal(mineral.pieces, exhaled().pieces[vertebrae])
    np.testing.assert_allclose(mineral.values, mineral_density(np.array(BONE)))
    skull = bodies([with_ellipsoid(ball(80, 0.04), np.zeros(3), 74 * np.eye(3), -0.02)])[0].mineral
    assert attenuation(skull, np.zeros((1, 3))) == pytest.approx(0, abs=1e-9)


def test_bone_gains_contrast_at_low_kilovolts():
    bone, water = (-np.log(image(ball(20, value), hardening=True, kv=80).min()) for value in (BONE, TISSUE))
    assert bone / water > 1.15 * BONE / TISSUE


def test_metal_starves_rays_but_leaves_them_positive():
    solid = with_ellipsoid(exhaled(), np.zeros(3), 30 * np.eye(3), 0.5)
    assert 0 < image(solid, hardening=True, photons=6e4).min() < 1e-6
    assert (measure([solid], VIEW, Linac()) > 0).all()


def test_the_flood_field_hides_bow_tie_and_glare():
    np.testing.assert_allclose(image(AIR, hardening=True, bow_tie=25, glare=0.07, scatter=1), 1, rtol=1e-5)


def test_a_small_ball_scatters_as_klein_and_nishina_say():
    """At 25° little is coherent, and the electrons are nearly free."""
    view = Geometry.circular([0], sid=1000, sdd=1500, shape=(9, 61), pixel_spacing=8)
    radius, aside, electrons, electron_radius = 30, 240, 0.01 * 3.343e20, 2.818e-12  # per mm³ at 0.01 g/cm³; mm
    lit = np.pi * (radius**2 * 48 - 48**3 / 12)  # the panel's 72 mm are 48 at the ball
    cosine = 500 / np.hypot(500, aside)
    kept = 1 / (1 + 70 / 511 * (1 - cosine))
    cross_section = electron_radius**2 / 2 * kept**2 * (kept + 1 / kept - 1 + cosine**2)
    expected = 1.5**2 * electrons * lit * cross_section * cosine**3 / 500**2 / (1500 / np.hypot(1500, aside)) ** 3
    assert 1 < scatter(ball(radius, 0.01 * TISSUE), view)[0, 4, 0] / expected < 1.25


def test_scatter_over_primary_behind_the_thorax():
    effects = {"hardening": True, "bow_tie": 25}
    primary = image(exhaled(), **effects)
    ratio = image(exhaled(), scatter=1, **effects) / primary - 1
    assert 0.1 < ratio[16, 12] < 1  # lung
    assert 1 < ratio[16, 20] < 3  # mediastinum and spine
    assert ratio.max() < 5
    np.testing.assert_allclose(image(exhaled(), scatter=0.3, **effects) / primary - 1, 0.3 * ratio, atol=1e-5)


def test_the_collimators_shadow_holds_smooth_scatter_alone():
    assert image(CYLINDER, opening=1 / 3)[:11].max() < 1e-9
    np.testing.assert_allclose(image(CYLINDER, opening=1 / 3)[11:22], image(CYLINDER)[11:22], rtol=1e-5)
    one, other = (scatter(CYLINDER, VIEW, seed, opening=1 / 3)[0] for seed in (0, 1))
    assert np.std(np.log(one / other)[:11]) / np.sqrt(2) < 0.02
    assert 0.2 < one[:11].mean() / scatter(CYLINDER, VIEW)[0, :11].mean() < 0.45


def test_scatter_between_the_transported_views_of_a_short_half_fan_arc_in_any_axes():
    geometry = select(full_turn(36, (16, 20), offset=150), np.array([2, 1, 0, 35, 34]))
    solid, turn = ball(80, TISSUE, (60, 30, 10)), Rotation.from_rotvec([0.4, -0.9, 0.3]).as_matrix()
    turned = scatter(replace(solid, centres=solid.centres @ turn.T), transformed(geometry, turn))
    assert np.abs(turned[1] / scatter(solid, select(geometry, slice(1, 2)))[0] - 1).mean() < 0.03


def test_glare_behind_an_opaque_disc():
    view = Geometry.circular([0], sid=1000, sdd=1500, shape=(101, 101), pixel_spacing=4)
    half, radius, width = 202, 45, 10
    on_panel = 2 / np.pi * np.arctan(half**2 / width / np.sqrt(width**2 + 2 * half**2))
    on_disc = 1 - width / np.hypot(width, radius)
    expected = 0.07 * (on_panel - on_disc) / (0.93 + 0.07 * on_panel)
    assert image(ball(30, 5.0), view, glare=0.07, glare_mm=width)[50, 50] == pytest.approx(expected, rel=0.05)


def test_noise_is_poisson_and_the_bow_tie_raises_it():
    view = Geometry.circular([0], sid=1000, sdd=1500, shape=(4000, 3), pixel_spacing=(300, 0.001))
    variance = image(AIR, view, photons=1e4, bow_tie=25).var(0) * 1e4 * 0.3
    behind_bow_tie = np.exp(0.0621 * 25) * (np.hypot(1500, 300) / 1500) ** 3
    np.testing.assert_allclose(variance, [behind_bow_tie, 1, behind_bow_tie], rtol=0.07)


def test_lag_leaves_its_share_in_the_first_frame_and_a_tail_of_seconds():
    signal = series([AIR] * 2 + [LEAD] * 3, np.array([-200, 0, 0.2, 0.4, 3.2]), lag=0.02)
    np.testing.assert_allclose(signal[:3], [0.98, 1, 0.02], rtol=1e-4)
    assert 0.02 > signal[3] > signal[4] > 0.002


def test_warming_jitter_and_clipping():
    np.testing.assert_allclose(series([AIR] * 3, np.array([5, 20, 500]), warming=0.04), [1, 1.0253, 1.04], rtol=1e-4)
    assert series([AIR] * 200, jitter=0.01).std() == pytest.approx(0.01, rel=0.15)
    np.testing.assert_array_equal(image(CYLINDER, full_scale=0.4), np.minimum(image(CYLINDER), np.float32(0.4)))


def test_a_seed_fixes_the_scan_on_any_number_of_threads():
    def scan(seed, threads):
        with using_threads(threads):
            return measure([CYLINDER] * 2, full_turn(2, (8, 10)), Linac(), seed=seed)

    first = scan(1, 1)
    assert first.dtype == np.float32 and first.shape == (2, 8, 10)
    np.testing.assert_array_equal(first, scan(1, 2))
    assert (first != scan(2, 1)).any()


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: Linac(kv=200), "kv must be"),
        (lambda: Linac(opening=0), "opening must be"),
        (lambda: Linac(photons=0), "photons must be"),
        (lambda: water_cylinder(10, 10, axis=(0, 0, 0)), "an axis"),
        (lambda: measure([AIR] * 2, VIEW, IDEAL), "2 solids"),
        (lambda: series([AIR] * 2, np.array([1, 0])), "backwards"),
        (lambda: image(AIR, Geometry.circular([0], sid=1000, sdd=0, shape=(2, 2), pixel_spacing=1)), "parallel"),
    ],
)
def test_mistakes_are_refused(mistake, cause):
    with pytest.raises(InputError, match=cause):
        mistake()


def test_stale_gains_stand_still_on_the_panel():
    frames = measure([AIR] * 2, full_turn(2, (60, 200)), replace(IDEAL, rings=0.01))
    np.testing.assert_allclose(frames[0], frames[1], rtol=1e-6)
    assert frames[0].std() == pytest.approx(0.01, rel=0.1)
    assert frames[0].mean(0).std() == pytest.approx(0.01 / np.sqrt(2), rel=0.15)


def test_a_flexing_bow_tie_shows_its_slope_in_air_and_sways_once_a_turn():
    frames = measure([AIR] * 4, full_turn(4, (1, 41)), replace(IDEAL, bow_tie=25, flex=0.5))[:, 0]
    aside = (np.arange(41) - 20) * 560 / 41 * 1000 / 1536
    slope = 25 * np.pi / 400 * np.sin(np.pi * aside / 200)
    expected = 0.5 * slope * aluminium_attenuation(70)
    integrals = np.log(frames[np.argsort(frames[:, 30])])
    np.testing.assert_allclose(integrals, np.outer([-1, 0, 0, 1], expected), atol=1e-4)


def test_scatter_from_the_head_fills_a_small_shadow_and_leaves_air_alone():
    view = full_turn(1, (81, 81), width=162)
    np.testing.assert_allclose(image(AIR, view, head_scatter=0.03, bow_tie=25), 1, rtol=1e-5)
    assert image(ball(3, 5), view, head_scatter=0.03)[40, 40] == pytest.approx(0.03 / 1.03, rel=0.05)
    assert image(LEAD, view, head_scatter=0.03).max() < 1e-6
