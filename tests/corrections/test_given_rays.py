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
