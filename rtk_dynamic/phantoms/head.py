"""A head of ellipsoids that moves as a rigid body, in RTK's axes: y runs from the neck to the crown."""

import numpy as np
from scipy.spatial.transform import Rotation

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry, select
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.core.threads import in_parallel

from .ellipsoids import Solid, line_integrals, moved
from .noise import with_photon_noise

# Centre and half axes in mm, and the attenuation that each adds per mm.
PARTS = (
    ((0, 0, 0), (74, 88, 92), 0.019),  # skin
    ((0, 6, -2), (69, 77, 85), 0.022),  # skull
    ((0, 7, -3), (63, 70, 78), -0.021),  # brain
    ((-11, 16, -4), (6, 11, 25), -0.001),  # ventricles
    ((12, 15, -6), (7, 10, 23), -0.001),
    ((0, -22, 90), (10, 19, 14), 0.012),  # nose
    ((-24, -22, 52), (13, 14, 12), -0.019),  # sinuses
    ((23, -24, 52), (12, 13, 13), -0.019),
    ((0, -14, 22), (10, 8, 11), -0.019),
    ((-38, -20, -8), (17, 7, 9), 0.02),  # petrous bones
    ((39, -19, -10), (16, 8, 9), 0.02),
    ((0, -48, -12), (12, 11, 13), 0.016),  # vertebra
    ((27, 38, -28), (8, 8, 8), 0.003),  # lesion
)


def head() -> Solid:
    centres, halves, values = (np.array(column, float) for column in zip(*PARTS, strict=True))
    return Solid(centres, halves[:, None] * np.eye(3), np.arange(len(values))[:, None], values)


def sudden_moves(views: int, seed: int = 0, *, moves: int = 3, shift: float = 5.0, turn: float = 3.0) -> Array:
    """[R | b] of x ↦ R x + b for each view, [view, 3, 4]. The head starts at rest, and between two views it jumps by
    `shift` mm and `turn` degrees in random directions, `moves` times."""
    random = np.random.default_rng(seed)
    maps = np.tile(np.eye(3, 4), (views, 1, 1))
    fractions_of_scan = (np.arange(moves) + random.uniform(0.7, 1.3, moves)) / (moves + 1)
    for fraction in fractions_of_scan:
        direction, axis = (vector / np.linalg.norm(vector) for vector in random.normal(size=(2, 3)))
        later = maps[round(fraction * views) :]
        later[:, :, :3] = Rotation.from_rotvec(turn * axis, degrees=True).as_matrix() @ later[:, :, :3]
        later[:, :, 3] += shift * direction
    return maps


def head_scan(geometry: Geometry, maps: Array, *, photons: float = 1e5, seed: int = 0) -> Scan:
    """Closed-form projections of the head under one map a view, with `photons` a pixel through air."""
    rest = head()

    def project(view: int) -> Array:
        image = line_integrals(moved(rest, maps[view]), select(geometry, slice(view, view + 1)), 2)
        return with_photon_noise(image, photons, np.random.default_rng([seed, view]))

    return Scan(np.array(in_parallel(project, range(len(geometry))), np.float32), geometry)
