import numpy as np
import pytest

from rtk_dynamic import Geometry, Grid, Motion
from rtk_dynamic.core.geometry import transformed
from rtk_dynamic.core.threads import using_threads
from rtk_dynamic.motion.model import still
from rtk_dynamic.projectors.fused.projector import FusedProjector
from rtk_dynamic.projectors.fused.slices import SliceProjector, fused_projector

FAN = {"angles": [0.0, 31, 45, 90, 137, 200, 290], "sid": 200.0, "sdd": 330.0, "shape": (1, 50), "pixel_spacing": 2.0}
CASES = {
    "fan": FAN,
    "parallel": FAN | {"sdd": 0.0, "pixel_spacing": 1.3},
    "fine and offset": FAN | {"pixel_spacing": 0.7, "projection_offset_x": 12.0, "projection_offset_y": 0.4},
    "coarse": FAN | {"pixel_spacing": 6.0, "shape": (1, 20)},
    "turned panel": FAN | {"shape": (50, 1), "in_plane_angle": 90.0},
}


def close(found, expected):
    assert np.abs(expected).max() > 0
    np.testing.assert_allclose(found, expected, atol=3e-4 * np.abs(expected).max())


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
@pytest.mark.parametrize("name", CASES)
def test_it_is_the_operator_of_the_general_projector(name, order):
    rng = np.random.default_rng(0)
    geometry = transformed(Geometry.circular(**CASES[name]), np.eye(3)[order])
    grid = Grid(np.array([29, 1, 22])[order], np.array([1.5, 2, 1.9])[order])
    control_grid, views = Grid(np.array([5, 2, 4])[order], 11.0), np.array([5, 0, 2, 3, 6])
    voxel_offset, support = tuple(np.array([0.5, 0, 0.25])[order]), np.linalg.norm(grid.points(), axis=-1) < 21
    motion = Motion(control_grid, rng.normal(0, 2, (2, 3, *control_grid.shape)), rng.normal(size=(7, 2)))
    volume, images = rng.random(grid.shape, "f4"), rng.random((5, *geometry.shape), "f4")
    fields, mix = rng.normal(size=(3, 3, *control_grid.shape)).astype("f4"), rng.normal(size=(5, 2, 3))
    fast, general = (
        fused_projector(geometry, grid, voxel_offset, support),
        FusedProjector(geometry, grid, voxel_offset, support),
    )
    assert isinstance(fast, SliceProjector)
    with using_threads(2):
        for each in (motion, still(7)):
            close(fast.forward(volume, each, views), general.forward(volume, each, views))
            close(fast.back(images, each, views), general.back(images, each, views))
        close(*(projector.linearise(volume, motion, views, fields, mix) for projector in (fast, general)))
        close(*(projector.gradient(volume, motion, views, images) for projector in (fast, general)))


def test_thicker_volumes_and_taller_panels_go_the_general_way():
    assert isinstance(fused_projector(Geometry.circular(**FAN), Grid((9, 2, 9), 1)), FusedProjector)
    assert isinstance(fused_projector(Geometry.circular(**FAN), Grid((9, 9, 1), 1)), FusedProjector)
    assert isinstance(fused_projector(Geometry.circular(**FAN | {"shape": (2, 9)}), Grid((9, 1, 9), 1)), FusedProjector)
