"""Section III of Desbat et al. 2007: analytic compensation of an affine motion, beside the other ways to undo it."""

import numpy as np
from scipy.linalg import expm

from rtk_dynamic import Geometry, Grid, Scan, compensate, motion_from_transforms, reconstruct
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.motion.model import still
from rtk_dynamic.phantoms.ellipsoids import voxelise
from rtk_dynamic.phantoms.figures import pebbles, scan_of
from rtk_dynamic.reconstruction.metrics import rms

VIEWS, NOISE, GRID = 180, 0.005, Grid((72, 44, 60), 2)
GEOMETRY = Geometry.circular(np.arange(VIEWS) * 360 / VIEWS, sid=500, sdd=750, shape=(68, 104), pixel_spacing=2.5)
INHALE = np.array([[0.06, 0.03, 0.02, 3], [0, 0.1, 0.04, -7], [-0.02, 0, -0.04, 4], [0, 0, 0, 0]])
OUTPUT = {"size": GRID.size, "spacing": GRID.spacing}


def without_motion(scan: Scan, method: str) -> Array:
    return reconstruct(scan, motion=still(VIEWS), method=method, **OUTPUT).volume


def main() -> None:
    maps = expm(np.sin(np.arange(VIEWS) * np.pi / 32)[:, None, None] ** 2 * INHALE)
    moving, resting = (scan_of(pebbles(), GEOMETRY, each, noise=NOISE) for each in (maps, None))
    motion, truth = motion_from_transforms(maps), voxelise(pebbles(), GRID, 4)
    virtual = compensate(moving, motion)
    print("RMS error, as a share of the true volume's RMS\n")
    print("| method | motionless scan | analytic compensation | motion in the solver | uncorrected |")
    print("|---|---|---|---|---|")
    for method in ("fdk", "sart"):
        result = reconstruct(moving, motion=motion, method=method, **OUTPUT)
        volumes = without_motion(resting, method), without_motion(virtual, method), result.volume, result.static
        print(f"| {method} | {' | '.join(f'{rms(volume - truth) / rms(truth):.1%}' for volume in volumes)} |")


if __name__ == "__main__":
    main()
