"""A quick trial of a back end against a closed form, for `rtk-dynamic doctor --check`."""

import sys

import numpy as np

from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.motion.model import Motion

from .backends import backend_named

RADIUS, SHIFT = 12.0, (6.0, -4.0, 5.0)  # mm


def trial(backend: str) -> str | None:
    """What is wrong, if anything, when a ball is moved to the isocentre and projected forward and back."""
    grid, views = Grid(48, 1), np.arange(2)
    ball = np.clip(RADIUS + 0.5 - np.linalg.norm(grid.points() - SHIFT, axis=-1), 0, 1).astype(np.float32)
    geometry = Geometry.circular([0, 70], sid=500, sdd=750, shape=(41, 41), pixel_spacing=1.5)
    motion = Motion(Grid(1, 1), np.reshape(SHIFT, (1, 3, 1, 1, 1)), np.ones((2, 1)))
    projector = backend_named(backend)(geometry, grid)
    images = projector.forward(ball, motion, views)
    if not np.allclose(images[:, 20, 20], 2 * RADIUS, rtol=0.02):
        return f"a ball of {2 * RADIUS:g} mm measures {images[0, 20, 20]:.3g} and {images[1, 20, 20]:.3g} mm"
    ratio = np.vdot(ball, projector.back(images, motion, views)) / np.vdot(images, images)
    return None if abs(ratio - 1) < 0.03 else f"the back projection is {ratio:.3g} times what it should be"


if __name__ == "__main__":
    sys.exit(trial(sys.argv[1]))
