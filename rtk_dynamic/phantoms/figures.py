"""Small objects of ellipsoids under affine motion, for which scans, volumes and tracks all have a closed form."""

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry, select
from rtk_dynamic.core.scan import Scan

from .ellipsoids import TALL, Solid, line_integrals, moved


def emblem(radius: float = 90.0) -> Solid:
    """A flat figure in the plane y = 0 with values from 0 to 1: a ring around a face of spots and slanted bars."""
    # x, z, the two half axes (all as fractions of the radius), the slant in degrees, and the value that is added
    ellipses = np.array(
        [
            (0, 0, 1, 0.82, 0, 1),
            (0.02, 0, 0.84, 0.68, 0, -1),
            (-0.36, 0.24, 0.22, 0.17, 30, 1),
            (-0.36, 0.24, 0.09, 0.06, 30, -0.6),
            (0.34, 0.3, 0.26, 0.08, -25, 0.7),
            (0.02, -0.02, 0.05, 0.24, 12, 1),
            (-0.08, -0.44, 0.36, 0.08, -6, 0.8),
            (0.52, -0.16, 0.11, 0.11, 0, 0.5),
            (-0.56, -0.16, 0.06, 0.06, 0, 1),
            (0.04, 0.5, 0.05, 0.05, 0, 1),
        ]
    )
    x, z, long, short, slant, values = ellipses.T
    cos, sin = np.cos(np.radians(slant)), np.sin(np.radians(slant))
    zero, tall = np.zeros_like(x), np.full_like(x, TALL / radius)
    axes = [[long * cos, zero, -short * sin], [zero, tall, zero], [long * sin, zero, short * cos]]
    centres = np.stack([x, zero, z], 1)
    return Solid(radius * centres, radius * np.moveaxis(np.array(axes), 2, 0), np.arange(len(x))[:, None], values)


def pebbles(count: int = 24) -> Solid:
    """A body of soft tissue, 112 × 60 × 92 mm, with denser and lighter pebbles at the same places every time."""
    random = np.random.default_rng(0)
    directions, half = random.normal(size=(count, 3)), np.array([56, 30, 46])
    places = directions / np.linalg.norm(directions, axis=1, keepdims=True) * random.uniform(0.3, 0.7, (count, 1))
    axes = np.concatenate([[half], random.uniform(4, 8, (count, 3))])[:, None] * np.eye(3)
    values = np.append(0.02, np.where(np.arange(count) % 3, 0.01, -0.008))
    return Solid(np.vstack([np.zeros(3), half * places]), axes, np.arange(count + 1)[:, None], values)


def scan_of(solid: Solid, geometry: Geometry, matrices: Array | None = None, *, noise: float = 0.0) -> Scan:
    """Line integrals, four rays a pixel, with one matrix of `moved` for each view and Gaussian noise of some size."""
    states = [solid] * len(geometry) if matrices is None else [moved(solid, matrix) for matrix in matrices]
    images = np.array([line_integrals(state, select(geometry, slice(k, k + 1)), 2) for k, state in enumerate(states)])
    return Scan(images + np.random.default_rng(0).normal(0, noise, images.shape), geometry)
