"""The scans are closed forms in RTK's geometry, with its own projection offset and in-plane angle."""

from dataclasses import replace

import numpy as np
import pytest
from small_chest import QUICK

from rtk_dynamic import Geometry, reconstruct, rms
from rtk_dynamic.core.geometry import transformed
from rtk_dynamic.core.panel_alignment import Misalignment, realigned
from rtk_dynamic.io.scanners.clipping import measured_by
from rtk_dynamic.phantoms.linac.imaging import Linac
from rtk_dynamic.phantoms.measured import measured_scan
from rtk_dynamic.phantoms.thorax import Thorax, full_turn, irregular_breathing

ANGLES, TIMES = 4.0 * np.arange(90), 0.4 * np.arange(90)
THORAX, BREATHING = Thorax(np.zeros(90), "rtk"), Thorax(irregular_breathing(TIMES), "rtk")
SETTINGS = QUICK | {"size": (44, 30, 32)}


def turn(offset=0.0, tilt=0.0, angles=ANGLES, along=0.0):
    return Geometry.circular(
        angles,
        sid=1000,
        sdd=1536,
        shape=(44, 72),
        pixel_spacing=8,
        projection_offset_x=20 + offset,
        projection_offset_y=along,
        in_plane_angle=tilt,
    )


def test_the_errors_mean_what_they_mean_in_rtk():
    found, turned = realigned(turn(), Misalignment(3, 2, 1.5, 0.4, 0.5, 0.6, 0.7)), np.radians(ANGLES)
    across = 3 + 0.4 * np.cos(2 * turned) + 0.5 * np.sin(2 * turned)
    expected = turn(across, 2, ANGLES + 0.015 * (ANGLES - 178), 0.6 * np.cos(turned) + 0.7 * np.sin(turned))
    for name in ("source", "first_pixel", "column_step", "row_step"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), abs=1e-9)


@pytest.mark.parametrize("preset", ["thorax", "rigid"])
def test_a_wrong_axis_comes_out_sharp_still_and_named(preset):
    scan = THORAX.scan(turn(-6, 0.8))
    wrong = replace(scan, geometry=turn())
    # The coarse voxels are laid out before the geometry is known, and a preview's one last pass still shows them.
    settings = SETTINGS | {"quality": "standard" if preset == "thorax" else "fast"}
    result, right = (reconstruct(each, preset=preset, **settings) for each in (wrong, scan))
    fitted = result.metrics["alignment"]
    assert fitted["offset_mm"]["corrected"] == pytest.approx(-6, abs=0.4)
    assert fitted["tilt_degrees"]["corrected"] == pytest.approx(0.8, abs=0.1)
    assert f"offset is wrong by {fitted['offset_mm']['corrected']:+.1f} mm" in " ".join(result.metrics["warnings"])
    assert not len(result.motion.modes)
    assert result.aligned(wrong).geometry.first_pixel == pytest.approx(scan.geometry.first_pixel, abs=0.8)
    assert not any(each["corrected"] for each in right.metrics["alignment"].values())
    unaligned = reconstruct(wrong, preset=preset, align=False, **settings)
    assert "alignment" not in unaligned.metrics
    if preset == "thorax":
        assert rms(result.static - right.static) < 0.2 * rms(unaligned.static - right.static)
    else:
        found, best, blurred = (rms(one.static - THORAX.volume(0, one.grid, 3)) for one in (result, right, unaligned))
        assert found**2 - best**2 < 0.2**2 * (blurred**2 - best**2)


def test_a_patient_who_shifts_sideways_is_no_offset():
    shifts = np.outer(np.arange(90) >= 30, [0, 0, 5])
    result = reconstruct(replace(THORAX.scan(transformed(turn(), np.eye(3), shifts)), geometry=turn()), **SETTINGS)
    assert not any(each["corrected"] for each in result.metrics["alignment"].values())
    assert (result.metrics["verdict"]["motion"], result.metrics["verdict"]["cause"]) == ("doubtful", "shift")
    track = result.track([[0, 0, 0]], 0)[:, 0]
    assert track[-20:].mean(0) - track[:20].mean(0) == pytest.approx([0, 0, -5], abs=1.5)


@pytest.mark.parametrize("wrong", [0, 4], ids=["right", "wrong"])
def test_a_breathing_patient_in_a_linacs_half_fan_gets_the_right_offset_and_paths(wrong):
    thorax, true = Thorax(irregular_breathing(TIMES)), full_turn(90, (60, 64), offset=115, width=410)
    scan = measured_scan(thorax, true, Linac(), times=TIMES)
    stated = replace(scan, geometry=full_turn(90, (60, 64), offset=115 - wrong, width=410))
    result = reconstruct(measured_by(scan.beam, stated), **QUICK)
    corrected = [each["corrected"] for each in result.metrics["alignment"].values()]
    assert corrected[0] == pytest.approx(wrong, abs=0.7 if wrong else 0) and not any(corrected[1:])
    uncorrected, left = thorax.landmark_errors(result.motion)
    assert left < 0.35 * uncorrected and result.metrics["verdict"]["motion"] == "found"


@pytest.mark.parametrize(
    ("thorax", "true", "name", "value", "words"),
    [
        (BREATHING, turn(angles=1.02 * ANGLES), "step_percent", 2, "the step between the angles is wrong"),
        (THORAX, turn(along=3 * np.sin(np.radians(ANGLES))), "sag_along_sin_mm", 3, "the gantry sags"),
        (BREATHING, turn(3 * np.cos(np.radians(2 * ANGLES))), "sag_across_cos_mm", 3, "the gantry sags"),
    ],
    ids=["step", "sag along the axis, if still", "sag across it"],
)
def test_an_error_that_follows_the_gantry_is_corrected_and_named(thorax, true, name, value, words):
    result = reconstruct(replace(thorax.scan(true), geometry=turn()), **SETTINGS)
    assert result.metrics["alignment"][name]["corrected"] == pytest.approx(value, rel=0.3)
    assert words in " ".join(result.metrics["warnings"])
    assert np.ptp(result.track([[0, 0, -85]], 0), axis=0).max() < 1.5, "the spine"
