import numpy as np
from scipy import ndimage

from rtk_dynamic import Grid, Motion
from rtk_dynamic.motion import unfolding


def test_the_least_jacobian_is_numpys_determinant_across_slabs(monkeypatch):
    monkeypatch.setattr(unfolding, "NODES_AT_ONCE", 100)
    grid = Grid((7, 6, 9), (3, 4, 5))
    mode = 9 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(3, *grid.shape)), (0, 1, 1, 1))
    slopes = np.stack([np.gradient(mode, grid.spacing[k], axis=3 - k) for k in range(3)]).transpose(2, 3, 4, 0, 1)
    expected = np.min([np.linalg.det(np.eye(3) + amplitude * slopes) for amplitude in (-1, 2)], 0)
    found = unfolding.least_jacobian(Motion(grid, mode[None], [[-1], [0.5], [2]]))
    assert np.ptp(expected) > 0.5
    np.testing.assert_allclose(found, expected, atol=1e-5)
