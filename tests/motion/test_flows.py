import numpy as np

from rtk_dynamic import Grid
from rtk_dynamic.motion.flows import motion_of_flow


def test_a_steady_spin_is_followed_and_gives_the_same_bits_in_every_run():
    grid, clock, rate = Grid((9, 9, 1), 10), np.linspace(-2, 2, 41), 0.05
    velocity = np.moveaxis(np.cross([0, 0, rate], grid.points()), -1, 0).astype("f4")
    first, *others = (motion_of_flow(velocity, grid, clock, np.ones(grid.shape, bool), 1e-3) for _ in range(4))
    circle = 20 * np.stack([np.cos(rate * clock), np.sin(rate * clock), np.zeros(41)], 1)
    assert np.allclose(first.track([[20, 0, 0]], 20)[:, 0], circle, atol=0.01)
    assert all(np.array_equal(first.amplitudes, other.amplitudes) for other in others)
