"""Figure 3 of Desbat et al. 2007: static and dynamic FDK and SART on a breathing thorax, and SIRT and LSQR too.

The scan is simulated on voxels of half the size, which SciPy deforms, so it shares no motion code with the solvers.
"""

import argparse
from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage

from rtk_dynamic import Grid, Motion, Scan, motion_from_phases, projection_operator, reconstruct
from rtk_dynamic.arrays import Array
from rtk_dynamic.geometry import select
from rtk_dynamic.grid import resample
from rtk_dynamic.motion.model import still
from rtk_dynamic.phantoms import anatomy
from rtk_dynamic.phantoms.ellipsoids import voxelise
from rtk_dynamic.phantoms.thorax import full_turn
from rtk_dynamic.threads import using_threads

VIEWS, VIEWS_A_BREATH, PHOTONS = 360, 20, 1e5
GEOMETRY = full_turn(VIEWS, (104, 128))
GRID, FINE, NODES = Grid((116, 80, 72), 3), Grid((232, 160, 236), 1.5), Grid((88, 61, 90), 4)
CYCLE = np.sin(np.pi * np.arange(10) / 10) ** 4  # the depth of breath in ten phases
PHASES = np.arange(VIEWS) / VIEWS_A_BREATH % 1
METHODS = ("fdk", "sart", "sirt", "lsqr")


@cache
def exhaled() -> Array:
    return voxelise(anatomy.exhaled(), FINE, 2)


def breathed(depth: float) -> Array:
    """The fine volume after the matter at each point p has gone to p + depth × inhale(p)."""
    points = origins = NODES.points()
    for _ in range(12):
        origins = points - depth * anatomy.inhale(origins)
    shifts = resample(np.moveaxis(origins - points, -1, 0)[::-1].astype("f4") / FINE.spacing[0], NODES, FINE)
    return ndimage.map_coordinates(exhaled(), np.indices(FINE.shape, "f4") + shifts, order=1, mode="nearest")


def scan_at(depths: Array) -> Scan:
    images = np.zeros((VIEWS, *GEOMETRY.shape), np.float32)
    for depth in np.unique(depths):
        views = np.flatnonzero(depths == depth)
        lines = projection_operator(select(GEOMETRY, views), FINE) @ breathed(depth).ravel()
        images[views] = lines.reshape(-1, *GEOMETRY.shape)
    counts = np.random.default_rng(0).poisson(PHOTONS * np.exp(-images))
    return Scan(np.log(PHOTONS / np.maximum(counts, 1)), GEOMETRY, frame_of_reference="lps")


def true_motion() -> Motion:
    return motion_from_phases(np.multiply.outer(CYCLE, anatomy.inhale(NODES.points())), NODES, PHASES)


def around_lungs(truth: Array) -> Array:
    air = truth < anatomy.TISSUE / 2
    labels = ndimage.label(air)[0]
    return ndimage.binary_dilation(air & (labels != labels[0, 0, 0]), iterations=4)


def draw(volumes: dict[str, Array], path: Path) -> None:
    from matplotlib.figure import Figure

    page = Figure(figsize=(4 * len(volumes), 5.8), layout="constrained")
    _, y, z = np.round(GRID.index(anatomy.ORGANS["tumour"][0])).astype(int)
    for (upper, lower), (title, volume) in zip(page.subplots(2, len(volumes)).T, volumes.items(), strict=True):
        for axes, image in ((upper, volume[::-1, y]), (lower, volume[z])):
            axes.imshow(image, cmap="gray", vmin=0, vmax=1.3 * anatomy.TISSUE)
            axes.set_axis_off()
        upper.set_title(title)
    page.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", type=Path, help="draw coronal and axial slices; needs matplotlib")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    with using_threads(options.threads):
        depths = np.interp(PHASES, np.arange(10) / 10, CYCLE, period=1).round(6)
        moving, resting, motion = scan_at(depths), scan_at(0 * depths), true_motion()
        truth = resample(exhaled(), FINE, GRID)
        volumes, region = {"reference": truth}, around_lungs(truth)
        print("RMS error in and around the lungs, in HU\n\n| method | motionless scan | true motion | uncorrected |")
        print("|---|---|---|---|")
        for method in options.methods:
            settings = {"method": method, "size": GRID.size, "spacing": GRID.spacing}
            result = reconstruct(moving, motion=motion, **settings)
            found = reconstruct(resting, motion=still(VIEWS), **settings).volume, result.volume, result.static
            errors = [1000 / anatomy.TISSUE * np.sqrt(np.square(volume - truth)[region].mean()) for volume in found]
            print(f"| {method} | {' | '.join(f'{error:.1f}' for error in errors)} |", flush=True)
            if method in METHODS[:2]:
                volumes |= {method.upper(): result.static, f"dynamic {method.upper()}": result.volume}
    if options.picture:
        draw(volumes, options.picture)


if __name__ == "__main__":
    main()
