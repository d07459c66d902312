"""A small cone-beam scan of pebbles that breathe affinely, in closed form."""

from functools import cache

import numpy as np
from scipy.linalg import expm

from rtk_dynamic import Geometry, Grid
from rtk_dynamic.phantoms.ellipsoids import voxelise
from rtk_dynamic.phantoms.figures import pebbles, scan_of
from rtk_dynamic.reconstruction.metrics import rms

VIEWS, GRID = 72, Grid((36, 22, 30), 4)
CONE = {"angles": np.arange(VIEWS) * 5.0, "sid": 500.0, "sdd": 750.0, "shape": (34, 52), "pixel_spacing": 5.0}
GEOMETRY = Geometry.circular(**CONE)
OUTPUT = {"size": GRID.size, "spacing": GRID.spacing}
INHALE = np.array([[0.06, 0.03, 0.02, 3], [0, 0.1, 0.04, -7], [-0.02, 0, -0.04, 4], [0, 0, 0, 0]])
MAPS = expm(np.sin(np.arange(VIEWS) * np.pi / 13)[:, None, None] ** 2 * INHALE)


@cache
def breathing():
    return scan_of(pebbles(), GEOMETRY, MAPS, noise=0.005)


@cache
def resting():
    return scan_of(pebbles(), GEOMETRY, noise=0.005)


@cache
def truth():
    return voxelise(pebbles(), GRID, 4)


def error(volume):
    print(round(rms(volume - truth()) / rms(truth()), 4))
    return rms(volume - truth()) / rms(truth())
