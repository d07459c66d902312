import numpy as np
import pytest

from rtk_dynamic import Grid, InputError, Motion
from rtk_dynamic.analysis.phases import mean_breath
from rtk_dynamic.motion.model import still


def sinking(depth, sign=1):
    """Everything moves `depth` mm to the feet."""
    return Motion(Grid(1, 1), sign * np.reshape([0, 0, 1], (1, 3, 1, 1, 1)), sign * depth[:, None])


@pytest.mark.parametrize("sign", [1, -1])
def test_phases_start_at_inhale_whatever_the_sign_and_the_length_of_breaths(sign):
    times = np.delete(np.arange(0, 20, 0.1), [42, 43, 44, 45, 100])
    cycles = np.interp(times, [0, 1, 4, 9, 12.5, 18.5, 20], [-0.3, 0, 1, 2, 3, 4, 4.4])
    ripple = 0.05 * np.sin(23 * times)
    breath = mean_breath(sinking(5 * np.cos(2 * np.pi * cycles) + ripple, sign), 10, 2, times)
    heights = [breath.from_reference([[0, 0, 0]], phase)[0, 2] for phase in range(10)]
    np.testing.assert_allclose(heights, -5 * np.cos(2 * np.pi * np.arange(10) / 10), atol=0.3)


@pytest.mark.parametrize("motion", [still(50), sinking(np.arange(50.0)), sinking(np.zeros(50))])
def test_no_breath_gives_no_phases(motion):
    with pytest.raises(InputError, match="no whole breath"):
        mean_breath(motion, 10, 2)
