"""Points and labels, taken from one state to another."""

import numpy as np
import pytest

from rtk_dynamic import Grid, InputError, Motion, Result

GRID = Grid((30, 24, 40), (2, 2.5, 1.5))
STRETCHES = [0.0, 0.25, -0.2]


def stretching():
    """Frame t shows at z what the reference holds at (1 + stretch) z + 4 × stretch."""
    nodes = Grid((1, 1, 2), 400)
    mode = np.zeros((1, 3, 2, 1, 1))
    mode[0, 2, :, 0, 0] = nodes.coordinates(2) + 4
    volume = np.zeros(GRID.shape)
    return Result(GRID, volume, volume, Motion(nodes, mode, np.c_[STRETCHES]))


def balls(stretch):
    points = GRID.points()
    points[..., 2] = (1 + stretch) * points[..., 2] + 4 * stretch
    labels = np.zeros(GRID.shape, "i2")
    labels[np.linalg.norm(points - [0, 0, 8], axis=-1) < 11] = 9
    labels[np.linalg.norm(points - [3, 0, -8], axis=-1) < 11] = 2
    return labels


def test_points_of_the_reference_state():
    heights = stretching().track([[1, 2, 10]], "reference")[:, 0, 2]
    np.testing.assert_allclose(heights, [(10 - 4 * s) / (1 + s) for s in STRETCHES], atol=1e-3)


def test_only_a_point_outside_the_volume_gets_a_warning():
    with pytest.warns(UserWarning, match="does not hold point 1,"):
        stretching().track([[29.9, 0, 0], [30.1, 0, 0]], 0)


def test_an_inverse_that_misses_is_told(recwarn):
    """In frame 1 all of |x| < 20 shows the plane x = 0, so a search that starts there finds no slope."""
    motion = Motion(Grid((2, 1, 1), 40), np.reshape([20, -20, 0, 0, 0, 0], (1, 3, 1, 1, 2)), [[0], [1]])
    assert motion.track([[30, 0, 0]], "reference")[1, 0, 0] == pytest.approx(50) and not recwarn
    with pytest.warns(UserWarning, match="at point 0, so it cannot be inverted there: .* up to 5.00 mm"):
        motion.from_reference([[5, 0, 0]], 1)
    with pytest.warns(UserWarning, match="at points 1, 2,"):
        motion.track([[30, 0, 0], [5, 0, 0], [-3, 0, 0]], "reference")


@pytest.mark.parametrize(("start", "end"), [("reference", 1), (1, "reference"), (1, 2)])
def test_labels_go_where_the_matter_goes(start, end):
    given, expected = (balls(0 if state == "reference" else STRETCHES[state]) for state in (start, end))
    carried = stretching().carry(given, end, frame=start)
    assert carried.dtype == given.dtype and set(np.unique(carried)) == {0, 2, 9}
    assert np.sum(carried != expected) < 0.3 * np.sum(given != expected)


def test_a_mask_stays_a_mask_and_an_image_is_refused():
    np.testing.assert_array_equal(stretching().carry(balls(0) == 2, 0), balls(0) == 2, strict=True)
    with pytest.raises(InputError, match="whole numbers"):
        stretching().carry(balls(0) / 4, 1)
    with pytest.raises(InputError, match="no frame 3"):
        stretching().carry(np.zeros(GRID.shape), 3)
