"""SIRT on closed-form projections of balls."""

from dataclasses import replace

import numpy as np
import pytest

from rtk_dynamic import Geometry, Grid
from rtk_dynamic.core.geometry import select
from rtk_dynamic.motion.from_fields import motion_from_transforms
from rtk_dynamic.motion.model import still
from rtk_dynamic.phantoms.ellipsoids import Solid, line_integrals, voxelise
from rtk_dynamic.projectors.backends import backend_named
from rtk_dynamic.reconstruction.metrics import rms
from rtk_dynamic.reconstruction.sirt import Sirt

VIEWS, GRID = 40, Grid(24, 4)
GEOMETRY = Geometry.circular(np.arange(VIEWS) * 9, sid=500, sdd=750, shape=(32, 32), pixel_spacing=6)
BALLS = Solid(
    np.array([[0.0, 0, 0], [10, 4, -6]]),
    np.eye(3) * [[[28.0]], [[9]]],
    np.array([[0], [1]]),
    np.array([0.02, 0.02]),
)
TRUTH = voxelise(BALLS, GRID, 3)


@pytest.fixture(scope="module")
def sirt():
    return Sirt(backend_named("fused")(GEOMETRY, GRID))


def scanned(maps):
    solids = [replace(BALLS, centres=BALLS.centres @ m[:, :3].T + m[:, 3], axes=m[:, :3] @ BALLS.axes) for m in maps]
    return np.array([line_integrals(solid, select(GEOMETRY, slice(k, k + 1)), 2) for k, solid in enumerate(solids)])


STILL = scanned([np.eye(3, 4)] * VIEWS)


def error(volume):
    return rms(volume - TRUTH) / rms(TRUTH)


def test_it_converges_stays_positive_and_is_faster_with_momentum(sirt):
    plain, fast = sirt.run(STILL, still(VIEWS), 30), sirt.run(STILL, still(VIEWS), 20, accelerated=True)
    assert error(fast) < 0.08
    assert error(fast) < error(plain) < 0.1
    assert min(plain.min(), fast.min()) == 0


def test_it_compensates_a_motion_for_which_minus_u_is_no_inverse(sirt):
    maps = np.tile(np.eye(3, 4), (VIEWS, 1, 1))
    maps[1::2] = [[0.8, -0.6, 0, 8], [0.7, 0.9, 0, -4], [0, 0, 1.2, 0]]
    projections = scanned(maps)
    assert error(sirt.run(projections, motion_from_transforms(maps), 20, accelerated=True)) < 0.1
    assert error(sirt.run(projections, still(VIEWS), 20, accelerated=True)) > 0.3


def test_it_stops_when_the_residual_stalls(sirt):
    counts = []
    for stall in (0.1, 0.03):
        ticks = []
        sirt.run(STILL, still(VIEWS), 200, stall=stall, on_progress=ticks.append)
        counts.append(len(ticks))
    assert 2 < counts[0] < counts[1] < 200


def test_a_warm_start_continues_and_is_not_overwritten(sirt):
    start = sirt.run(STILL, still(VIEWS), 3)
    kept = start.copy()
    np.testing.assert_allclose(sirt.run(STILL, still(VIEWS), 3, start), sirt.run(STILL, still(VIEWS), 6), atol=1e-7)
    sirt.run(STILL, still(VIEWS), 3, start, accelerated=True)
    np.testing.assert_array_equal(start, kept)
