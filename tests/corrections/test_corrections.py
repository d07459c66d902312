"""What the corrections gain on the phantom's linac, which shares no code with them, and what ray weights do."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from small_chest import GRID, PIXELS, QUICK, VIEWS, chest, track_error, volume_error

from rtk_dynamic import Beam, Grid, Imager, InputError, Scan, calibrate, correct_projections, reconstruct, rms
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.corrections.noise import BOW_TIE_AT, USUAL_BOW_TIE, fitted_bow_tie, noise_by_column, thickness_at
from rtk_dynamic.corrections.shading import missed_fraction
from rtk_dynamic.corrections.spectrum import IN_TABLE, USUAL_FILTRATION
from rtk_dynamic.estimation.misfit import Misfit, trust_in, without_streaks
from rtk_dynamic.io.scanners.clipping import measured_by
from rtk_dynamic.motion.model import still
from rtk_dynamic.phantoms.linac.imaging import Linac, measure, water_cylinder
from rtk_dynamic.phantoms.measured import measured_scan
from rtk_dynamic.phantoms.thorax import full_turn
from rtk_dynamic.projectors.backends import backend_named
from rtk_dynamic.reconstruction.weights import voxel_noise

WATER = 0.01929  # NIST, at 70 keV
SLAB = {"spacing": 8, "size": (20, 4, 20)}


def cylinder(linac, radius=120, shape=(48, 64)):
    geometry = full_turn(48, shape)
    signal = measure([water_cylinder(radius, 400)] * 48, geometry, linac)
    return measured_by(Beam(kv=linac.kv, bow_tie=linac.bow_tie > 0), Scan(-np.log(signal), geometry))


def hounsfield(scan, **settings):
    return 1000 * (reconstruct(scan, motion=still(len(scan)), **SLAB, **settings).volume / WATER - 1)


@cache
def linac_chest(scatter=1):
    scan, thorax = chest()
    measured = measured_scan(thorax, scan.geometry, Linac(scatter=scatter), times=np.arange(VIEWS) * 0.3)
    return measured_by(measured.beam, measured), thorax


def test_a_breathing_chest_on_a_linac_gets_its_attenuation_and_its_motion():
    scan, thorax = linac_chest()
    corrected, plain = (reconstruct(scan, corrections=choice, **QUICK) for choice in ("auto", "none"))
    errors = [volume_error(each.frame(0), thorax) for each in (corrected, plain)]
    tracks = [track_error(each.motion, thorax) for each in (corrected, plain)]
    tissue = np.abs(thorax.volume(0, GRID, 3) / 0.019 - 1) < 0.02
    tissue &= (np.abs(GRID.points()) < [150, 80, 110]).all(-1)
    level = np.median(corrected.frame(0)[tissue]) / WATER
    assert errors[0] < 0.6 * errors[1] and tracks[0] < min(1.1 * tracks[1], 0.22)
    assert level == pytest.approx(1, abs=0.05) and not corrected.metrics["warnings"]
    assert corrected.metrics["corrections"]["values"]["scatter"]["value"] == pytest.approx(1, abs=0.25)


def test_a_scan_without_any_effect_is_left_as_it_is():
    scan = chest()[0]
    corrected = correct_projections(replace(scan, beam=Beam(kv=120, bow_tie=True)))
    values = corrected.facts["corrections"]["values"]
    assert values["scatter"]["source"] == "absent"
    assert rms(corrected.projections - scan.projections) < 0.01 * rms(scan.projections)
    (warning,) = corrected.warnings
    assert "not corrected: scatter, hardening, glare, lag, warming." in warning


def test_a_grid_that_is_not_stated_leaves_the_other_corrections_on():
    corrected = correct_projections(linac_chest(scatter=0.15)[0])
    values = {name: each["value"] for name, each in corrected.facts["corrections"]["values"].items()}
    assert values["scatter"] == pytest.approx(0.15, abs=0.05) and values["hardening"] == pytest.approx(1, abs=0.05)
    assert sum(values["glare"]) == pytest.approx(Linac.glare, abs=0.02)
    assert sum(values["lag"]) == pytest.approx(Linac.lag, abs=0.015)
    (warning,) = corrected.warnings
    assert "as if the panel had a grid" in warning


def test_a_calibration_finds_the_imager_and_holds_for_another_cylinder():
    linac = Linac(scatter=0.7, glare=0.11, warming=0.08)
    imager = calibrate(cylinder(linac))
    smaller = cylinder(linac, radius=90)
    inside = np.linalg.norm(Grid(SLAB["size"], 8).points()[..., ::2], axis=-1) < 70
    corrected = hounsfield(smaller, imager=imager, corrections="scatter,hardening,glare,lag,warming,saturation")
    plain = hounsfield(smaller, corrections="none")
    assert imager.scatter == pytest.approx(0.7, abs=0.15)  # the two transports alone differ by up to a tenth
    assert sum(imager.glare) == pytest.approx(0.11, abs=0.015)  # the fit starts from 0.08
    assert imager.warming == pytest.approx(np.log(1.08), abs=0.01)
    assert rms(corrected, inside) < 30 < rms(plain, inside)


def test_a_patient_is_no_calibration():
    with pytest.raises(InputError, match="cylinder of water"):
        calibrate(linac_chest()[0], imager=Imager(glare=(0, 0, 0), lag=(0, 0, 0), warming=0))


def test_shading_cannot_be_corrected_without_scatter():
    with pytest.raises(InputError, match="name scatter too"):
        correct_projections(linac_chest()[0], corrections="shading")


def test_scatter_is_adjusted_only_where_it_swamps_the_primary():
    ratio = np.broadcast_to(np.repeat([0.2, 6.0], 20), (10, 10, 40))
    found = missed_fraction(0.1 * ratio, ratio, np.ones(ratio.shape), 1.0)
    assert found[5, 5, 0] < 0.005 and found[5, 5, -1] == pytest.approx(0.1, rel=0.05)


def test_anatomy_is_not_taken_for_the_noise_of_a_bow_tie():
    scan = linac_chest()[0]
    noise = noise_by_column(scan.projections.reshape(-1, 2, *PIXELS), -np.inf)
    distances = orbit_of(scan.geometry).distances.mean((0, 1))
    profile = fitted_bow_tie(noise, distances, Linac.kv, USUAL_FILTRATION - IN_TABLE, USUAL_BOW_TIE)
    true = Linac.bow_tie * np.sin(np.pi / 2 * BOW_TIE_AT[:9] / 200) ** 2
    assert profile is None or profile[:9] - profile[0] == pytest.approx(true, abs=4)


def test_a_bow_tie_is_round_in_its_middle_and_keeps_its_last_value():
    found = thickness_at(np.array([-1.0, 0, 1, 20, 500]), [3, 5, 9])
    np.testing.assert_allclose(found, [3, 3, 3, 5, 9], atol=0.02)


@pytest.mark.parametrize("method", ["sart", "sirt", "lsqr"])
def test_a_ray_without_weight_does_not_reach_the_volume(method):
    scan = chest(0.0)[0]
    spoilt, weights = scan.projections.copy(), np.ones_like(scan.projections)
    spoilt[::3, 20:24, 24:30] += 2
    weights[::3, 18:26, 22:32] = 0
    settings = {"motion": still(VIEWS), "method": method, "quality": "fast", "spacing": 12, "size": (20, 6, 20)}
    clean, ignored, misled = (
        reconstruct(replace(scan, projections=values, weights=given), **settings).volume
        for values, given in ((scan.projections, weights), (spoilt, weights), (spoilt, None))
    )
    assert rms(ignored - clean) < 0.05 * rms(misled - clean)


def misfit_of(scan, weights=None):
    projector = backend_named("fused")(scan.geometry, GRID)
    return Misfit(projector, scan.projections, np.ones((1, *PIXELS)), np.arange(VIEWS), 1.5, trust=trust_in(weights))


def test_a_ray_without_weight_does_not_reach_the_motion():
    residual, weights = np.zeros((VIEWS, *PIXELS), np.float32), np.ones((VIEWS, *PIXELS), np.float32)
    residual[40, 20, 30], weights[40, 20, 30] = 1, 0
    assert misfit_of(chest()[0]).weigh(residual).any() and not misfit_of(chest()[0], weights).weigh(residual).any()


def test_a_streak_along_the_axis_loses_trust_and_a_diaphragm_keeps_it():
    residual = np.random.default_rng(0).normal(0, 0.01, (VIEWS, *PIXELS)).astype(np.float32)
    residual[10, :, 5] += 0.3
    residual[20, 20:23] += 0.3
    trust = without_streaks(misfit_of(chest()[0]), residual).trust
    assert trust[10, :, 5].max() < 0.1 and trust[20].min() > 0.9


def test_the_smoothing_follows_the_noise():
    scan = chest(0.0)[0]
    noise = np.random.default_rng(0).normal(0, 0.3, scan.projections.shape).astype(np.float32)
    noisy = replace(scan, projections=scan.projections + noise)
    expected = voxel_noise(0.3, scan.geometry, GRID)
    found = [reconstruct(each, motion=still(VIEWS), method="fdk", **SLAB).volume for each in (noisy, scan)]
    assert 0.3 * expected < rms(found[0] - found[1]) < 1.2 * expected  # interpolation takes some away
    told = replace(noisy, facts={"corrections": {"rays": {"noise": 0.3}}})
    errors = [volume_error(reconstruct(each, **QUICK).volume, chest(0.0)[1]) for each in (told, noisy)]
    assert errors[0] < errors[1]
