"""The scans are closed forms in RTK's geometry, with its own projection offset and in-plane angle."""

from dataclasses import replace

import numpy as np
import pytest
from small_chest import QUICK

from rtk_dynamic import Geometry, reconstruct, rms
from rtk_dynamic.core.geometry import transformed
from rtk_dynamic.core.panel_alignment import realigned
from rtk_dynamic.estimation.variable_projection import Fit
from rtk_dynamic.io.scanners.clipping import measured_by
from rtk_dynamic.phantoms.linac.imaging import Linac
from rtk_dynamic.phantoms.measured import measured_scan
from rtk_dynamic.phantoms.thorax import Thorax, full_turn
from rtk_dynamic.pipeline import aligning

THORAX = Thorax(np.zeros(90), "rtk")
SETTINGS = QUICK | {"size": (44, 30, 32)}


def turn(offset=0.0, tilt=0.0):
    return Geometry.circular(
        4 * np.arange(90),
        sid=1000,
        sdd=1536,
        shape=(44, 72),
        pixel_spacing=8,
        projection_offset_x=20 + offset,
        in_plane_angle=tilt,
    )


def test_offset_and_tilt_mean_what_they_mean_in_rtk():
    found, expected = realigned(turn(), 3, np.radians(2)), turn(3, 2)
    for name in ("source", "first_pixel", "column_step", "row_step"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), abs=1e-9)


@pytest.mark.parametrize("preset", ["thorax", "rigid"])
def test_a_wrong_axis_comes_out_sharp_still_and_named(preset):
    scan = THORAX.scan(turn(-6, 0.8))
    wrong = replace(scan, geometry=turn())
    result, right = (reconstruct(each, preset=preset, **SETTINGS) for each in (wrong, scan))
    fitted = result.metrics["alignment"]
    assert fitted["offset_mm"]["corrected"] == pytest.approx(-6, abs=0.4)
    assert fitted["tilt_degrees"]["corrected"] == pytest.approx(0.8, abs=0.1)
    assert f"offset is wrong by {fitted['offset_mm']['corrected']:+.1f} mm" in " ".join(result.metrics["warnings"])
    assert not len(result.motion.modes)
    assert result.aligned(wrong).geometry.first_pixel == pytest.approx(scan.geometry.first_pixel, abs=0.8)
    assert [each["corrected"] for each in right.metrics["alignment"].values()] == [0, 0]
    unaligned = reconstruct(wrong, preset=preset, align=False, **SETTINGS)
    assert "alignment" not in unaligned.metrics
    assert rms(result.static - right.static) < 0.2 * rms(unaligned.static - right.static)


def test_a_patient_who_shifts_sideways_is_no_offset():
    shifts = np.outer(np.arange(90) >= 30, [0, 0, 5])
    scan = replace(THORAX.scan(transformed(turn(), np.eye(3), shifts)), geometry=turn())
    metrics = reconstruct(scan, **SETTINGS).metrics
    offset = metrics["alignment"]["offset_mm"]
    assert f"offset may be wrong by {offset['measured']:+.1f}" in " ".join(metrics["warnings"])
    assert abs(offset["measured"]) > max(4 * offset["errors"], 1.5), "or nothing would have tempted the fit"
    assert offset["corrected"] == 0


def test_what_the_correction_of_scatter_leaves_is_no_offset():
    half_fan = full_turn(90, (60, 64), offset=115, width=410)
    scan = measured_scan(Thorax(np.zeros(90)), half_fan, Linac(), times=0.5 * np.arange(90))
    offset = reconstruct(measured_by(scan.beam, scan), **QUICK).metrics["alignment"]["offset_mm"]
    assert offset["measured"] > 1, "or nothing would have tempted the fit"
    assert offset["corrected"] == 0


def test_a_step_that_takes_back_an_overshoot_keeps_the_correction(monkeypatch):
    steps = iter([3.0, -1.0, 0.0])

    def fit(stage):
        return Fit(np.array([next(steps), 0]), np.array([0.1, 0.1]), 0.5), np.array([0.9, 0.1])

    monkeypatch.setattr(aligning, "_fit", fit)
    assert reconstruct(THORAX.scan(turn(2)), **SETTINGS).metrics["alignment"]["offset_mm"]["corrected"] == 2
