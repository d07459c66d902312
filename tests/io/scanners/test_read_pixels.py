"""Dead and saturated pixels are repaired and reported; clean ones are left alone."""

import numpy as np
import pytest
from xvi_export import his_path, write_his, write_xvi

from rtk_dynamic import read_scan

COUNT, PIXELS = 16, 128
ANGLES = np.linspace(0, 360, COUNT, endpoint=False)


def body(noise=0.0):
    """An off-centre water cylinder with a bead in it, in parallel projection at the isocentre's scale."""
    x = (np.arange(PIXELS) - PIXELS / 2 + 0.5) * 409.6 / PIXELS / 1.536
    centres = 15 * np.sin(np.radians(ANGLES))[:, None, None]
    integrals = 2 * 0.019 * np.sqrt(np.maximum(95**2 - (x - centres) ** 2, 0)) * np.ones((PIXELS, 1))
    integrals[np.arange(COUNT), 50, np.rint(64 + 20 * np.cos(np.radians(ANGLES))).astype(int)] += 1
    return integrals + np.random.default_rng(0).normal(0, noise, integrals.shape)


def read_with(folder, integrals, where, stored, frames=range(COUNT), i0=60000):
    write_xvi(folder, integrals, ANGLES, i0=i0)
    for k in frames:
        raw = np.fromfile(his_path(folder, k + 1), "<u2", offset=100).reshape(PIXELS, PIXELS)
        raw[where] = stored(raw[where]) if callable(stored) else stored
        write_his(his_path(folder, k + 1), raw)
    return read_scan(folder)


def error(scan, integrals):
    return np.abs(scan.projections - integrals[:, 4:-4, 4:-4])


@pytest.mark.parametrize("noise", [0, 0.02])
def test_clean_data_are_untouched(tmp_path, noise):
    integrals = body(noise)
    integrals[:, 70, 64] += 1  # a marker at the isocentre
    integrals[:, 90] += 0.5  # a plate seen edge on
    scan = read_scan(write_xvi(tmp_path, integrals, ANGLES, i0=50000))
    assert error(scan, integrals).max() < 2e-3 and scan.warnings == ()


@pytest.mark.parametrize("stored", [0, 30000, 65535], ids=["zero", "stuck", "no signal"])
@pytest.mark.parametrize(
    "where", [np.s_[30, 55], np.s_[:, 58], np.s_[:, 58:60], np.s_[30:33, 55:58]], ids=["pixel", "line", "two", "patch"]
)
def test_dead_pixels(tmp_path, where, stored):
    integrals = body(0.005)
    integrals[:, 50] = integrals[:, 49]
    scan = read_with(tmp_path, integrals, where, stored)
    assert error(scan, integrals).max() < 0.06
    assert "replaced" in scan.warnings[0] and scan.facts["repaired_pixels_per_frame"] >= 1


def test_a_pixel_of_half_the_gain(tmp_path):
    scan = read_with(tmp_path, body(0.005), np.s_[30, 55], lambda raw: 65536 - (65536 - int(raw)) // 2)
    assert error(scan, body(0.005)).max() < 0.04 and scan.facts["repaired_pixels_per_frame"] == 1


@pytest.mark.parametrize("stored", [0, 65535])
def test_a_pixel_that_fails_once(tmp_path, stored):
    scan = read_with(tmp_path, body(), np.s_[30, 55], stored, frames=[3])
    assert error(scan, body()).max() < 0.01 and "replaced 1 " in scan.warnings[0]


@pytest.mark.parametrize("stored", [0, 65535])
def test_both_extremes_are_air_beside_the_body(tmp_path, stored):
    scan = read_with(tmp_path, body(), np.s_[:, :10], stored)
    assert error(scan, body()).max() < 2e-3 and scan.facts["saturated_percent"] == 5
    assert ["no signal" in warning for warning in scan.warnings] == [True] * (stored == 65535)


def test_no_signal_behind_metal_stays_dark(tmp_path):
    assert read_with(tmp_path, body(), np.s_[60:70, 60:70], 65535).projections[:, 60, 60].min() > 3


def test_saturated_air(tmp_path):
    """Taken at face value, air would have the line integral ln(225075 / 65535) = 1.23."""
    scan = read_scan(write_xvi(tmp_path, body(), ANGLES, i0=225075))
    errors, truth = error(scan, body()), body()[:, 4:-4, 4:-4]
    assert errors[truth > 1.24].max() < 1e-3 and errors[truth == 0].mean() < 0.03
    assert errors[truth < 1.24].mean() < 0.7 * truth[truth < 1.24].mean()  # better than calling them all air
    assert scan.warnings == () and scan.facts["saturated_percent"] == pytest.approx(
        100 * (truth < 1.234).mean(), abs=0.1
    )
    assert "thin parts of the patient" in read_scan(tmp_path, i0=600000).warnings[0]
    assert "the true I0 is higher" in read_scan(tmp_path, i0=0).warnings[0]


def test_i0_is_estimated_through_noise(tmp_path):
    scan = read_scan(write_xvi(tmp_path, body(0.02), ANGLES, i0=41000, ini=False))
    assert scan.facts["i0"] == pytest.approx(41000, rel=0.005)
