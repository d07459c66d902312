"""Each part of the measurement's model, against the phantom's linac, which shares no code with it, or a closed form."""

from dataclasses import replace

import numpy as np
import pytest

from rtk_dynamic import Beam, Grid, Imager, Scan, correct_projections
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.corrections.gain import pulse_output
from rtk_dynamic.corrections.glare import glare
from rtk_dynamic.corrections.lag import LIFETIMES, remove_lag
from rtk_dynamic.corrections.matter import water_and_bone
from rtk_dynamic.corrections.noise import BOW_TIE_AT, USUAL_BOW_TIE, fitted_bow_tie, noise_by_column
from rtk_dynamic.corrections.shadow import lit_lines
from rtk_dynamic.corrections.spectrum import IN_TABLE, USUAL_FILTRATION, at_reference, flood, photons, table
from rtk_dynamic.corrections.transport.photons import scattered_signal
from rtk_dynamic.phantoms.ellipsoids import voxelise
from rtk_dynamic.phantoms.linac.imaging import Linac, measure, water_cylinder
from rtk_dynamic.phantoms.thorax import Thorax, full_turn, irregular_breathing

IDEAL = Linac(bow_tie=0, hardening=False, scatter=0, glare=0, lag=0, warming=0, jitter=0, photons=None, full_scale=None)
CYLINDER, TUBE = water_cylinder(120, 400), USUAL_FILTRATION - IN_TABLE
BOW_TIE = np.sin(np.pi / 2 * np.minimum(BOW_TIE_AT / 200, 1)) ** 2  # the shape of the phantom's


def integrals(geometry, solids=None, **effects):
    return -np.log(measure(solids or [CYLINDER] * len(geometry), geometry, replace(IDEAL, **effects)))


def breathing(views):
    thorax = Thorax(irregular_breathing(np.arange(views) * 0.2))
    return [thorax.solid(frame) for frame in range(views)]


def test_the_tables_hold_nists_values_at_70_kev():
    assert at_reference("water") == pytest.approx(0.01929, rel=0.005)
    assert np.interp(60, table("energies"), table("aluminium")) == pytest.approx(0.02778 * 2.699, rel=0.01)


@pytest.mark.parametrize("kv", [100, 120])
def test_hardening_is_undone_under_a_bow_tie(kv):
    geometry = full_turn(24, (8, 48))
    measured, ideal = integrals(geometry, kv=kv, hardening=True, bow_tie=25), integrals(geometry)
    imager = Imager(hardening=1, bow_tie_mm=tuple(25 * BOW_TIE))
    scan = Scan(measured, geometry, beam=Beam(kv=kv))
    found = correct_projections(scan, corrections="hardening", imager=imager).projections
    assert np.abs(found - ideal).max() < 0.08 < 0.2 < np.abs(measured - ideal).max()


@pytest.mark.parametrize("offset", [0, 160])
def test_two_transports_agree_on_a_cylinder(offset):
    view, grid = full_turn(1, (48, 48), offset=offset), Grid((26, 26, 40), 10)
    with_it, without = (np.exp(-integrals(view, hardening=True, scatter=factor)) for factor in (1, 0))
    expected = (with_it - without).reshape(4, 12, 4, 12).mean((1, 3))
    matter, whole = water_and_bone(voxelise(CYLINDER, grid, 3)), np.array([[0.0, 1], [0, 1]])
    found = scattered_signal(matter, grid, view, photons(120, [TUBE]), whole, 4, 100_000, 0) / flood(120, TUBE)
    assert found.mean() == pytest.approx(expected.mean(), rel=0.1)
    np.testing.assert_allclose(found / found.mean(), expected / expected.mean(), rtol=0.15)


def test_the_glare_of_a_point_follows_its_formula():
    point = np.zeros((1, 101, 101), np.float32)
    point[0, 50, 50] = 1
    distance = 2.0 * np.arange(51)
    expected = 0.1 * 2 * 3 / (2 * np.pi * 30**2) * (1 + distance**2 / 30**2) ** -1.5
    np.testing.assert_allclose(glare(point, np.array([3.0, 2.0]), [0, 0.1, 0])[0, 50, 50:], expected, rtol=0.01)


def test_the_tail_of_one_pulse_is_taken_back():
    fractions, decays = np.array([0.03, 0.02, 0.01]), np.exp(-0.2 / np.array(LIFETIMES))
    signal = np.append(1 - fractions.sum(), (fractions * (1 - decays)) @ decays[:, None] ** np.arange(19))[:, None]
    remove_lag(signal, fractions, 0.2 * np.arange(20))
    np.testing.assert_allclose(signal[:, 0], np.eye(20)[0], atol=1e-6)


def test_traps_go_on_filling_between_uneven_frames():
    fractions, seconds = np.array([0.03, 0.02, 0.01]), np.array([0, 0.2, 0.4, 5, 5.1, 5.2, 20])
    signal = 1 - np.exp(-seconds[:, None] / LIFETIMES) @ fractions[:, None]  # of a beam that comes on and stays on
    remove_lag(signal, fractions, seconds)
    np.testing.assert_allclose(signal, 1, atol=1e-6)


def test_pulses_are_told_from_breathing():
    steady = integrals(full_turn(200, (16, 24)), breathing(200), photons=1e5)
    output, everywhere = np.random.default_rng(0).normal(0, 0.01, 200), np.ones(steady.shape, bool)
    assert np.std(pulse_output(steady - output[:, None, None], everywhere) - output) < 0.005
    assert pulse_output(steady, everywhere).std() < 0.001


@pytest.mark.parametrize("thickness", [0, 15, 35])
def test_noise_shows_the_bow_tie_that_the_flood_field_hides(thickness):
    geometry = full_turn(48, (64, 96))
    pairs = integrals(geometry, hardening=True, bow_tie=thickness, photons=1e4).reshape(24, 2, 64, 96)
    distances = orbit_of(geometry).distances.mean((0, 1))
    profile = fitted_bow_tie(noise_by_column(pairs, -np.inf), distances, 120, TUBE, USUAL_BOW_TIE)
    np.testing.assert_allclose((profile - profile[0])[:9], thickness * BOW_TIE[:9], atol=4)


@pytest.mark.parametrize(("opening", "expected"), [(1, (0, 40)), (0.5, (10, 30))])
def test_the_collimators_edges_are_found_and_the_diaphragm_is_none(opening, expected):
    frames = integrals(full_turn(12, (40, 48)), breathing(12), scatter=1, glare=0.07, photons=1e4, opening=opening)
    lit = lit_lines(frames, 560 / 48)[0]
    assert 0 <= lit.start - expected[0] <= 2 * (opening < 1) and 0 <= expected[1] - lit.stop <= 2 * (opening < 1)
