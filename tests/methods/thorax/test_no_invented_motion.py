"""What is not motion must not be reported as motion, nor hide it."""

from dataclasses import replace

import numpy as np
import pytest
from small_chest import QUICK, VIEWS, chest, track_error, volume_error

from rtk_dynamic import Grid, Motion, reconstruct
from rtk_dynamic.phantoms.faults import FAULTS, with_faults

NO_MOTION = Motion(Grid(1, 1), np.zeros((0, 3, 1, 1, 1)), np.zeros((VIEWS, 0)))


def truncated(scan, columns=13):
    """Without the outer columns, so that the body reaches far beyond the panel."""
    geometry, kept = scan.geometry, scan.projections[..., columns:-columns]
    first = geometry.first_pixel + columns * geometry.column_step
    return replace(scan, projections=kept, geometry=replace(geometry, first_pixel=first, shape=kept.shape[1:]))


SPOILERS = {name: lambda scan, name=name: with_faults(scan, name) for name in FAULTS} | {
    "truncation": truncated,
    "all": lambda scan: truncated(with_faults(scan, *FAULTS), 6),
}


@pytest.mark.parametrize("name", SPOILERS)
def test_a_still_patient_stays_still_and_the_user_is_told(name):
    scan, thorax = chest(0)
    spoilt = SPOILERS[name](scan)
    result = reconstruct(spoilt, **QUICK)
    assert not len(result.motion.modes)
    # The motion that was tried and refused must leave no mark: at most 20 HU more than if none had been sought.
    unsought = reconstruct(spoilt, motion=NO_MOTION, **QUICK)
    assert volume_error(result.volume, thorax) < volume_error(unsought.volume, thorax) + 0.02
    assert any(warning.startswith("No motion was found") for warning in result.metrics["warnings"])


@pytest.mark.parametrize("name", SPOILERS)
def test_breathing_is_still_found(name):
    scan, thorax = chest()
    assert track_error(reconstruct(SPOILERS[name](scan), **QUICK).motion, thorax) < 0.5
