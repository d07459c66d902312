"""The support must hold a small body in air, however it moves."""

import numpy as np
import pytest

from rtk_dynamic import Geometry, Grid, motion_from_transforms, reconstruct
from rtk_dynamic.phantoms.ellipsoids import Solid
from rtk_dynamic.phantoms.figures import scan_of

GEOMETRY = Geometry.circular(np.arange(60) * 6.0, sid=1000, sdd=1536, shape=(40, 80), pixel_spacing=4.5)
CENTRE, WATER = np.array([31.0, 3, -18]), 0.02


@pytest.mark.parametrize(
    ("radius", "reach"),
    [(4, (0, 0, 0)), (4, (0, 25, 0)), (10, (0, 25, 0)), (6, (20, 25, 0)), (10, (0, 90, 0))],
    ids=["a still bead", "a bead along the axis", "a ball along the axis", "obliquely", "off the panel"],
)
def test_a_ball_keeps_its_mass_and_its_place(radius, reach):
    maps = np.tile(np.eye(4), (60, 1, 1))
    maps[:, :3, 3] = np.outer(np.sin(0.9 * np.arange(60)), reach)
    ball = Solid(CENTRE[None], radius * np.eye(3)[None], np.zeros((1, 1), int), np.array([WATER]))
    grid = Grid(9, 4, CENTRE - 17)
    output = {"size": grid.size, "spacing": 4, "origin": grid.origin}
    volume = reconstruct(
        scan_of(ball, GEOMETRY, maps), motion=motion_from_transforms(maps), method="lsqr", **output
    ).volume
    assert volume.sum() * 4**3 == pytest.approx(WATER * 4 / 3 * np.pi * radius**3, rel=0.1)
    assert np.abs(np.tensordot(volume, grid.points(), 3) / volume.sum() - CENTRE).max() < 0.5
