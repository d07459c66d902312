import numpy as np
import pytest

from rtk_dynamic import Grid, Motion
from rtk_dynamic.motion.compiled_warp import CompiledWarp
from rtk_dynamic.motion.warp import Warp


@pytest.mark.parametrize("size", [(13, 9, 11), (7, 1, 2)])
@pytest.mark.parametrize("onto", [None, Grid((9, 8, 10), (5, 3, 4), (-24, -9, -30))])
def test_it_gives_what_scipy_gives_also_beyond_the_edges(size, onto):
    random, grid = np.random.default_rng(0), Grid(size, (3, 2.5, 4.1), (-17, -8, -21))
    volume = random.uniform(0, 0.03, grid.shape).astype(np.float32)
    motion = Motion(Grid(4, 12), random.normal(0, 6, (1, 3, 4, 4, 4)), [[1.0]], tissue=0.02)
    warped = CompiledWarp(volume, grid).at(motion, 0, onto)
    np.testing.assert_allclose(warped, Warp(volume, grid).at(motion, 0, onto), atol=1e-7)


def test_voxels_at_rest_keep_their_values_beside_those_that_move():
    random, grid, nodes = np.random.default_rng(1), Grid((13, 9, 21), 3), Grid(6, 12)
    volume = random.uniform(0, 0.03, grid.shape).astype(np.float32)
    motion = Motion(nodes, random.normal(0, 6, (1, 3, *nodes.shape)) * (nodes.points()[..., 0] > 0), [[1.0]])
    warped = Warp(volume, grid).at(motion, 0)
    assert np.array_equal(warped[..., :4], volume[..., :4])
    np.testing.assert_allclose(warped, CompiledWarp(volume, grid).at(motion, 0), atol=1e-7)
