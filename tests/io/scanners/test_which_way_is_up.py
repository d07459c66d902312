"""One breathing phantom, exported by each maker and read in each set of axes."""

import shutil
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from made_results import thorax_result
from small_chest import GRID, QUICK, VIEWS, volume_error
from varian_export import varian_geometry, write_varian
from xvi_export import ALIGNMENTS, CT, write_planning_ct, write_xvi, xvi_geometry

from rtk_dynamic import InputError, read_result, read_scan, reconstruct, write_result
from rtk_dynamic.analysis.phases import breathing_amplitude, head_direction
from rtk_dynamic.phantoms.thorax import Thorax, irregular_breathing
from rtk_dynamic.pipeline.upright import orientation_warnings

ANGLES = np.arange(VIEWS) * 360 / VIEWS
THORAX = Thorax(1.5 * irregular_breathing(np.arange(VIEWS) * 0.3))


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    """A TrueBeam's half fan, and an XVI panel that is displaced and cropped to see as much."""
    root = tmp_path_factory.mktemp("twins")
    frames = THORAX.scan(varian_geometry(ANGLES, (42, 56), 7.1, -160)).projections
    write_varian(root / "varian", frames, ANGLES, pitch=7.1, lateral=-160, rate=1 / 0.3)
    frames = THORAX.scan(xvi_geometry(ANGLES, 64, 164)).projections
    write_xvi(root / "xvi", frames, ANGLES, u_centre=164, frame_ms=300)

    @cache
    def result(maker, axes):
        crop = (0, 8) if maker == "xvi" else None
        scan = read_scan(root / maker, frame_of_reference=axes, lowercrop=crop, uppercrop=crop)
        return reconstruct(scan, **QUICK if axes == "lps" else {"spacing": 12, "quality": "fast"}, corrections="none")

    return result


def agreement(result):
    """Of the exported signal with the true depth of breath."""
    return np.corrcoef(breathing_amplitude(result.motion, head_direction(result)), THORAX.breathing)[0, 1]


def test_a_varian_export_is_tracked_as_well_as_its_xvi_twin_and_lands_upright(twins):
    varian, xvi = twins("varian", "lps"), twins("xvi", "lps")
    (moved, missed), (_, missed_in_xvi) = (THORAX.landmark_errors(result.motion) for result in (varian, xvi))
    assert missed < 0.3 * moved and missed < 1.1 * missed_in_xvi
    assert varian.grid == GRID and varian.metrics["warnings"] == [] and agreement(varian) > 0.95
    errors = [volume_error(np.flip(varian.frame(0), axes), THORAX) for axes in ((), 0, 1, 2)]
    assert 2 * errors[0] < min(errors[1:])


def test_inhale_is_inhale_in_rtks_axes_too(twins, tmp_path):
    write_result(twins("xvi", "rtk"), tmp_path / "result")
    result = read_result(tmp_path / "result")
    assert result.patient_axes[2].tolist() == [0, -1, 0] and agreement(result) > 0.95
    assert orientation_warnings(result) == []
    untold = replace(result, patient_axes=None)  # as a stack that was converted from the folder
    assert agreement(untold) > 0.95 and "towards -y" in orientation_warnings(untold)[0]


def test_a_patient_upside_down_is_noticed():
    upright = thorax_result()
    modes = np.flip(upright.motion.modes, 2) * np.array([1, 1, -1])[:, None, None, None]
    turned = replace(upright, volume=upright.volume[::-1], motion=replace(upright.motion, modes=modes))
    assert orientation_warnings(upright) == [] and "upside down" in orientation_warnings(turned)[0]
    assert head_direction(turned).tolist() == [0, 0, -1]


def tiny(folder, position):
    return write_xvi(folder, np.zeros((2, 16, 16)) + np.linspace(-2, 2, 16).clip(0), [0, 90], position=position)


@pytest.mark.parametrize("position", ["HFS", "HFP", "FFS", "FFP"])
def test_xvi_states_the_position_the_date_and_the_planning_ct(tmp_path, position):
    folder = tiny(tmp_path / "patient_1/IMAGES/img_1", position)
    shutil.move(folder / "CT_SET", tmp_path / "patient_1")
    scan, told = read_scan(folder), read_scan(tiny(tmp_path / "bare", None), patient_position=position)
    np.testing.assert_array_equal(scan.geometry.first_pixel, told.geometry.first_pixel)
    assert scan.facts["planning_ct"] == CT | {"unmatched": ALIGNMENTS[position[:2]]}
    assert (scan.facts["acquired"], scan.facts["orientation"], scan.warnings) == ("2024-01-31T09:05:07", "stated", ())


def test_what_is_assumed_or_contradicted_is_said(tmp_path):
    assert "head first supine is assumed" in read_scan(tiny(tmp_path / "bare", None)).warnings[0]
    folder = tiny(tmp_path / "scan", "FFP")
    assert "HFS as given, but FFP by the planning CT" in read_scan(folder, patient_position="HFS").warnings[0]
    write_planning_ct(folder, "HFDL")
    with pytest.raises(InputError, match="position HFDL"):
        read_scan(folder)
    shutil.rmtree(folder / "CT_SET")
    assert "FFS is assumed" in read_scan(folder).warnings[0]
