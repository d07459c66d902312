import numpy as np
import pytest

from rtk_dynamic import Grid, Motion
from rtk_dynamic.motion.compiled_inverse import compiled_invert
from rtk_dynamic.motion.model import invert
from rtk_dynamic.motion.to_fields import WORTH_COMPILING, displacements


@pytest.mark.parametrize("size", [(6, 5, 4), (6, 1, 2)])
@pytest.mark.parametrize("roughness", [1.5, 8])  # the second folds
def test_it_gives_what_numpy_gives_also_beyond_the_edges(size, roughness):
    random, nodes = np.random.default_rng(0), Grid(size, (10, 12, 15), (-20, -30, -10))
    field = random.normal(0, roughness, (3, *nodes.shape)).astype(np.float32)
    targets = random.uniform(-45, 45, (500, 3))
    found = compiled_invert(field, nodes, targets, 1e-3)
    np.testing.assert_allclose(found, invert(field, nodes, targets, 1e-3), atol=1e-6)


@pytest.mark.parametrize("degrees", [10, 120])
def test_a_large_grid_is_turned_back(degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn, nodes = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]), Grid(2, 400)
    motion = Motion(nodes, [np.moveaxis(nodes.points() @ (turn - np.eye(3)).T, -1, 0)], [[1.0]])
    points = Grid((64, 64, WORTH_COMPILING // 64**2), 1).points()
    np.testing.assert_allclose(points + displacements(motion, 0, points, "from-reference"), points @ turn, atol=2e-3)
