"""What the readers learn of the beam, and what they do with saturated counts."""

from dataclasses import replace

import numpy as np
import pytest
from xvi_export import write_xvi

from rtk_dynamic import Beam, Geometry, Grid, InputError, read_scan, write_geometry, write_image
from rtk_dynamic.core.geometry import select

VIEWS, ROWS, COLUMNS, PITCH = 8, 12, 96, 4.0
ANGLES = np.arange(VIEWS) * 45.0
X = (np.arange(COLUMNS) - COLUMNS / 2 + 0.5) * PITCH / 1.536 - 10 * np.sin(np.radians(ANGLES))[:, None, None]
WATER = 2 * 0.019 * np.sqrt(np.maximum(80**2 - X**2, 0)) * np.ones((ROWS, 1))


def stack(folder, values, name="stack.mha"):
    write_image(folder / name, values, Grid((COLUMNS, ROWS, VIEWS), (PITCH, PITCH, 1)))
    if not (folder / "geometry.xml").exists():
        geometry = Geometry.circular(ANGLES, sid=1000, sdd=1536, shape=(ROWS, COLUMNS), pixel_spacing=PITCH)
        write_geometry(folder / "geometry.xml", geometry)
    return folder / name, folder / "geometry.xml"


def counts(i0, top=65535, noise=True, integrals=WATER):
    mean = i0 * np.exp(-integrals)
    return np.minimum(np.random.default_rng(0).poisson(mean) if noise else np.rint(mean), top).astype("u2")


def assert_guessed(scan, limit):
    errors = np.abs(scan.projections - WATER)
    assert scan.beam.saturation == pytest.approx(limit, abs=1e-5) and scan.warnings == ()
    assert errors[limit + 0.1 < WATER].max() < 0.1 and errors[WATER == 0].mean() < 0.05


@pytest.mark.parametrize(("i0", "top"), [(225000, 65535), (50000, 16383)])
@pytest.mark.parametrize("noise", [True, False])
def test_saturated_air_is_found_and_is_air_again(tmp_path, i0, top, noise):
    values = counts(i0, top, noise)
    scan = read_scan(*stack(tmp_path, values), i0=i0)
    assert_guessed(scan, np.log(i0 / top))
    assert scan.facts["saturated_percent"] == pytest.approx(100 * (values == top).mean(), abs=0.01)


def test_a_hot_pixel_does_not_hide_the_plateau(tmp_path):
    values = counts(50000, 16383)
    values[:4, 5, 2] = 65535
    assert read_scan(*stack(tmp_path, values), i0=50000).beam.saturation == pytest.approx(np.log(50000 / 16383))


@pytest.mark.parametrize(
    ("values", "i0"),
    [
        (counts(50000, noise=False), 50000),
        (counts(50000), 50000),
        (counts(30000), 50000),
        (counts(900, noise=False, integrals=2 + (X / 150) ** 2 + 0 * WATER), 900),
        (np.where(np.arange(COLUMNS) == 40, 65535, counts(225000, integrals=WATER + 2)).astype("u2"), 225000),
    ],
    ids=["air without noise", "noisy air", "a wrong i0", "a smooth peak", "a stuck column"],
)
def test_what_is_not_saturation_is_left_alone(tmp_path, values, i0):
    scan = read_scan(*stack(tmp_path, values), i0=i0)
    assert scan.beam == Beam() and "saturated_percent" not in scan.facts
    np.testing.assert_allclose(scan.projections, np.log(i0 / values), atol=1e-5)


def test_with_a_flat_field_the_beam_states_the_largest_limit(tmp_path):
    flat = np.linspace(120000, 200000, COLUMNS, dtype="f4") * np.ones((VIEWS, ROWS, 1), "f4")
    scan = read_scan(*stack(tmp_path, counts(flat)), flat=stack(tmp_path, flat, "flat.mha")[0])
    assert_guessed(scan, np.log(200000 / 65535))
    measured = counts(flat) < 65535
    np.testing.assert_allclose(scan.projections[measured], np.log(flat / counts(flat))[measured], atol=1e-5)
    np.testing.assert_array_equal(scan.saturated, ~measured)
    half = replace(scan, projections=scan.projections[::2], geometry=select(scan.geometry, slice(None, None, 2)))
    assert half.saturated is None and "does not fit" in half.warnings[-1]


def test_losing_much_of_the_patient_is_a_warning(tmp_path):
    (warning,) = read_scan(*stack(tmp_path, counts(600000)), i0=600000).warnings
    assert "saturated" in warning and "below 2.21" in warning


def test_line_integrals_are_measured_only_if_the_voltage_is_given(tmp_path):
    files = stack(tmp_path, np.log(225000 / counts(225000)).astype("f4"))
    assert read_scan(*files).beam is None
    scan = read_scan(*files, kv=100, kv_filter="F1", anti_scatter_grid=True)
    assert (scan.beam.kv, scan.beam.bow_tie, scan.beam.anti_scatter_grid) == (100, True, True)
    assert_guessed(scan, np.log(225000 / 65535))
    with pytest.raises(InputError, match="unless --kv"):
        read_scan(*files, kv_filter="bow-tie")


def test_what_is_stated_overrides_an_export(tmp_path):
    folder = write_xvi(tmp_path, np.zeros((VIEWS, 16, 16)) + np.linspace(0, 2, 16), ANGLES)
    own, stated = read_scan(folder).beam, read_scan(folder, kv=100, kv_filter="none", anti_scatter_grid=True).beam
    assert (own.kv, own.bow_tie, own.anti_scatter_grid) == (120, True, False)
    assert stated == Beam(kv=100, bow_tie=False, anti_scatter_grid=True, saturation=own.saturation)


@pytest.mark.parametrize("stated", [{"kv": 120000}, {"kv": 0}, {"kv_filter": "F2"}, {"anti_scatter_grid": "no"}])
def test_a_bad_beam_is_refused_before_any_file_is_read(stated):
    with pytest.raises(InputError, match=f"^{min(stated)} must be"):
        read_scan("absent", **stated)
