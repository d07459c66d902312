"""Hounsfield units and label maps, wherever attenuation is expected."""

from dataclasses import replace

import numpy as np
import pytest
from small_chest import GRID, QUICK, chest, track_error

from rtk_dynamic import InputError, Scan, estimate_motion, lung_mesh, reconstruct, residuals, rms
from rtk_dynamic.reconstruction.units import Units, units_of

WATER = 0.019  # the phantom's


def attenuation():
    return chest()[1].volume(0, GRID, 2)


def planning_ct():
    """With the padding that scanners put around their circle."""
    units = np.round(1000 * (attenuation() / WATER - 1)).astype("i2")
    units[:3, :, :3] = -3024
    return units


def labels():
    return np.digitize(attenuation(), [0.002, 0.012, 0.022]).astype("u1")


def test_units_are_told_by_the_values_and_not_by_the_number_type():
    streaked = attenuation() + np.random.default_rng(0).normal(0, 0.05, GRID.shape)
    for kind in ("f4", "f8"):
        assert units_of(planning_ct().astype(kind)) is Units.HOUNSFIELD
        assert units_of(labels().astype(kind)) is units_of(labels() > 0) is Units.LABELS
        assert units_of(streaked.astype(kind)) is units_of(np.ones((2, 2, 2), kind)) is Units.ATTENUATION


@pytest.mark.parametrize("water", [0.013, WATER, 0.026])
def test_hounsfield_units_get_the_water_of_the_scan(water):
    scan, thorax = chest(0)
    scan = replace(scan, projections=scan.projections * water / WATER)
    volume = thorax.volume(0, GRID, 2)
    with pytest.warns(UserWarning, match=f"Hounsfield units.* water at {water:.3f}"):
        found = residuals(scan, 1000 * (volume / WATER - 1), GRID)
    assert rms(found - residuals(scan, volume * water / WATER, GRID)) < 0.003 * rms(scan.projections)


def test_a_planning_ct_gives_the_motion():
    scan, thorax = chest()
    with pytest.warns(UserWarning, match="Hounsfield units"):
        motion = estimate_motion(scan, planning_ct(), GRID, quality="fast")
    assert track_error(motion, thorax) < 0.3


def test_a_planning_ct_gives_the_same_lungs():
    found, expected = (lung_mesh(volume, GRID, nodes=60, axis=1).nodes for volume in (planning_ct(), attenuation()))
    assert np.abs(np.ptp(found, axis=0) - np.ptp(expected, axis=0)).max() < 8


@pytest.mark.parametrize(
    "call",
    [
        lambda volume: residuals(chest()[0], volume, GRID),
        lambda volume: estimate_motion(chest()[0], volume, GRID),
        lambda volume: reconstruct(chest()[0], reference=(volume, GRID), **QUICK),
        lambda volume: lung_mesh(volume, GRID, axis=1),
    ],
    ids=["residuals", "estimate_motion", "reference", "lung_mesh"],
)
def test_a_label_map_is_refused(call):
    with pytest.raises(InputError, match="label map"):
        call(labels())


@pytest.mark.parametrize("factor", [10, 1 / WATER, 1000 / WATER], ids=["per cm", "relative", "HU + 1000"])
def test_other_scales_are_refused(factor):
    with pytest.raises(InputError, match="not attenuation per mm"):
        residuals(chest()[0], factor * attenuation(), GRID)


def test_a_phantom_of_whole_densities_passes_with_its_own_scan():
    geometry = chest()[0].geometry
    projections = -residuals(Scan(np.zeros((len(geometry), *geometry.shape)), geometry), labels(), GRID)
    assert projections.max() > 100 and not residuals(Scan(projections, geometry), labels(), GRID).any()
