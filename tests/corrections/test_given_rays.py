"""What a scan says of its own rays reaches the corrections: their weights, their saturation and their times."""

from dataclasses import replace

import numpy as np
import pytest

from rtk_dynamic import Beam, Imager, Scan, correct_projections
from rtk_dynamic.core.geometry import transposed
from rtk_dynamic.io.results.checkpoints import run_identity
from rtk_dynamic.io.scanners.clipping import measured_by
from rtk_dynamic.phantoms.linac.imaging import Linac, measure, water_cylinder
from rtk_dynamic.phantoms.thorax import full_turn

GEOMETRY = full_turn(24, (16, 48))
IDEAL = Linac(bow_tie=0, hardening=False, scatter=0, glare=0, lag=0, warming=0, jitter=0, photons=None, full_scale=None)
EITHER_WAY = pytest.mark.parametrize("turned", [False, True], ids=["upright", "transposed"])


def integrals(times=None, **effects):
    return -np.log(measure([water_cylinder(120, 400)] * 24, GEOMETRY, replace(IDEAL, **effects), times=times))


def laid(stack, turned):
    return stack.swapaxes(1, 2) if turned else stack


def scan_of(values, turned=False, **parts):
    return Scan(laid(values, turned), transposed(GEOMETRY) if turned else GEOMETRY, **parts)


@EITHER_WAY
def test_after_a_flat_field_only_clipped_rays_are_guessed(turned):
    flat = 65535 * np.geomspace(1.5, 40, 48)
    counts = np.minimum(np.rint(flat * np.exp(-integrals(photons=1e5))), 65535)
    clipped = laid(counts == 65535, turned)
    scan = measured_by(Beam(), scan_of(np.log(flat / counts), turned), laid(counts, turned))
    corrected = correct_projections(scan, corrections="saturation")
    assert (scan.projections[~clipped] < scan.beam.saturation).any()
    np.testing.assert_array_equal(corrected.weights < 1, clipped)
    np.testing.assert_allclose(corrected.projections[~clipped], scan.projections[~clipped], atol=0.01)
    assert run_identity(scan, {}) == run_identity(replace(scan, saturated=None), {})


@pytest.mark.parametrize("steps", [[2.5], [0.05], [0.2] * 11 + [30]], ids=["slow", "quick", "a pause"])
def test_the_panel_warms_by_the_clock(steps):
    times = 1000 + np.cumsum(np.resize(steps, 24))
    scan = scan_of(integrals(times, warming=0.08), times=times, beam=Beam())
    corrected = correct_projections(scan, corrections="warming", imager=Imager(warming=np.log(1.08)))
    np.testing.assert_allclose(corrected.projections, integrals(), atol=0.003)


@EITHER_WAY
def test_given_weights_multiply_those_of_the_corrections(turned):
    values = integrals(photons=1e4, scatter=1, opening=0.75)
    given = laid(np.random.default_rng(0).uniform(0.1, 1, values.shape), turned)
    plain, weighted = (correct_projections(scan_of(values, turned, beam=Beam(), weights=w)) for w in (None, given))
    rays = weighted.facts["corrections"]["rays"]
    lit = given[:, slice(*rays["lit_rows"]), slice(*rays["lit_columns"])]
    assert lit.size < given.size
    np.testing.assert_allclose(weighted.weights, plain.weights * lit, rtol=1e-6)


@EITHER_WAY
def test_a_ray_without_weight_steers_nothing(turned):
    values = integrals(photons=1e4, hardening=True, glare=0.07, lag=0.02, jitter=0.01)
    ignored = np.zeros(values.shape, bool)
    ignored[::3, 5:9, 10:20] = ignored[7] = True
    parts = {"beam": Beam(kv=120), "weights": laid(~ignored, turned)}
    clean, spoilt = (
        correct_projections(scan_of(each, turned, **parts), corrections="hardening,glare,lag,warming,output,weights")
        for each in (values, values - 2 * ignored)
    )
    assert spoilt.facts == clean.facts and spoilt.facts["corrections"]["rays"]["starved_percent"] == 0
    np.testing.assert_array_equal(spoilt.projections, clean.projections)
    np.testing.assert_array_equal(spoilt.weights == 0, laid(ignored, turned))


def test_what_fills_in_for_rays_without_weight_does_not_steer_the_fit():
    values, weights = integrals(photons=1e5, warming=0.04), np.ones((24, 16, 48))
    # Air, into which the cylinder's values go on. The panel's edge stays, or the object might reach beyond it.
    weights[12:, :, 1:20] = 0
    found = [
        correct_projections(scan_of(values, beam=Beam(), weights=each), corrections="warming").facts["corrections"]
        for each in (None, weights)
    ]
    assert found[1]["values"]["warming"]["value"] == pytest.approx(found[0]["values"]["warming"]["value"], abs=0.005)
