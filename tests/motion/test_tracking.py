import numpy as np
import pytest

from rtk_dynamic import Grid, Motion
from rtk_dynamic.motion.density import divergence, divergence_transposed

NODES = Grid((40, 30, 36), (4, 5, 3))
RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize("count", [3, 400], ids=["all frames at once", "frame by frame"])
def test_an_affine_motion_is_tracked_as_its_matrices_say(count):
    matrices, amplitudes = 0.1 * RANDOM.uniform(-1, 1, (2, 3, 3)), RANDOM.uniform(-1, 1, (70, 2))
    motion = Motion(NODES, np.einsum("jik,zyxk->jizyx", matrices, NODES.points()), amplitudes)
    points = RANDOM.uniform(-25, 25, (count, 3))
    from_reference = np.linalg.inv(np.eye(3) + np.tensordot(amplitudes, matrices, 1))
    np.testing.assert_allclose(motion.track(points, "reference"), points @ from_reference.swapaxes(1, 2), atol=1e-3)


@pytest.mark.parametrize("size", [(5, 4, 3), (2, 1, 6)])
def test_the_divergence_is_numpys_and_has_its_transpose(size):
    grid = Grid(size, (1, 2, 3))
    fields, values = RANDOM.random((2, 3, *grid.shape)), RANDOM.random((2, *grid.shape))
    slopes = [np.gradient(fields[:, k], grid.spacing[k], axis=3 - k) for k in range(3) if size[k] > 1]
    np.testing.assert_allclose(divergence(fields, grid), sum(slopes), atol=1e-12)
    assert np.vdot(fields, divergence_transposed(values, grid)) == pytest.approx(np.vdot(sum(slopes), values))
