import numpy as np
import pytest

from rtk_dynamic import Grid, Motion
from rtk_dynamic.analysis.planning_images import mid_position, to_mid_position

ALONG_Z = np.reshape([0, 0, 1], (1, 3, 1, 1, 1))


def test_the_mid_position_weights_frames_by_their_time():
    """The mean of sin⁴ is 3/8, though most frames at inhale are missing."""
    times = np.arange(0, 8, 0.02)
    times = times[(np.sin(np.pi * times / 4) ** 4 < 0.5) | (np.arange(400) % 5 == 0)]
    motion = Motion(Grid(1, 1), ALONG_Z, 8 * np.sin(np.pi * times[:, None] / 4) ** 4)
    assert mid_position(motion, times).to_reference([[0, 0, 0]], 0)[0, 2] == pytest.approx(3, abs=0.03)


@pytest.mark.parametrize("times", [None, np.zeros(3)])
def test_without_a_clock_frames_count_alike(times):
    assert mid_position(Motion(Grid(1, 1), ALONG_Z, [[0], [1], [5]]), times).amplitudes.tolist() == [[2]]


def test_vectors_lead_from_a_frame_to_the_mid_position():
    """Frame 1 shows at x what the reference has at 1.4 x, and the mid-position at x what it has at 1.2 x."""
    nodes, grid = Grid(2, 200), Grid((7, 8, 9), 10)
    motion = Motion(nodes, [np.moveaxis(nodes.points(), -1, 0)], [[0], [0.4]])
    _, vectors = to_mid_position(motion, mid_position(motion, None), grid)
    inner = np.s_[2:-2, 2:-2, 2:-2]  # the others lead out of the grid
    np.testing.assert_allclose(vectors[inner], grid.points()[inner] * (1.4 / 1.2 - 1), atol=2e-3)
