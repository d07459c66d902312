"""Figure 3 of Desbat et al. 2007: static and dynamic FDK and SART on a breathing thorax, and SIRT and LSQR too.

The scan is simulated on voxels of half the size, which SciPy deforms, so it shares no motion code with the solvers.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage

from rtk_dynamic import Geometry, Grid, Scan, motion_from_phases, projection_operator, reconstruct
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import select
from rtk_dynamic.core.grid import covering, resample
from rtk_dynamic.core.threads import using_threads
from rtk_dynamic.motion.model import still
from rtk_dynamic.phantoms import anatomy
from rtk_dynamic.phantoms.ellipsoids import voxelise
from rtk_dynamic.phantoms.thorax import full_turn
from rtk_dynamic.reconstruction.metrics import rms

VIEWS_A_BREATH, PHOTONS = 20, 1e5
SHOWN, SIMULATED = np.array([348, 240, 216]), np.array([348, 240, 360])  # boxes in mm
CYCLE = np.sin(np.pi * np.arange(10) / 10) ** 4  # the depth of breath in ten phases
METHODS = ("fdk", "sart", "sirt", "lsqr")


def nodes_for(fine: Grid) -> Grid:
    """The control grid of the displacement fields."""
    return covering(fine.bounds, 3 * fine.spacing[0])


def breathed(volume: Array, grid: Grid, depth: float) -> Array:
    """The volume after the matter at each point p has gone to p + depth × inhale(p)."""
    nodes = nodes_for(grid)
    points = origins = nodes.points().astype("f4")
    for _ in range(8):
        origins = points - depth * anatomy.inhale(origins)
    shifts = resample(np.moveaxis(origins - points, -1, 0)[::-1].astype("f4") / grid.spacing[0], nodes, grid)
    return ndimage.map_coordinates(volume, np.indices(grid.shape, "f4") + shifts, order=1, mode="nearest")


def scan_at(depths: Array, volume: Array, grid: Grid, geometry: Geometry) -> Scan:
    images = np.zeros((len(geometry), *geometry.shape), np.float32)
    for depth in np.unique(depths):
        views = np.flatnonzero(depths == depth)
        lines = projection_operator(select(geometry, views), grid) @ breathed(volume, grid, float(depth)).ravel()
        images[views] = lines.reshape(-1, *geometry.shape)
    counts = np.random.default_rng(0).poisson(PHOTONS * np.exp(-images))
    return Scan(np.log(PHOTONS / np.maximum(counts, 1)), geometry, frame_of_reference="lps")


def around_lungs(truth: Array, spacing: float) -> Array:
    air = truth < anatomy.TISSUE / 2
    labels = ndimage.label(air)[0]
    return ndimage.binary_dilation(air & (labels != labels[0, 0, 0]), iterations=round(12 / spacing))


def experiment(
    methods: Sequence[str], spacing: float = 3.0, views: int = 360
) -> tuple[dict[str, list[float]], dict[str, tuple[Array, Array]]]:
    """Each method's errors in HU (motionless, true motion, uncorrected), and two slices through the tumour."""
    grid, fine = Grid(SHOWN // spacing, spacing), Grid(2 * SIMULATED // spacing, spacing / 2)
    geometry = full_turn(views, (round(312 / spacing), round(384 / spacing)))
    exhaled, phases = voxelise(anatomy.exhaled(), fine, 2), np.arange(views) / VIEWS_A_BREATH % 1
    depths = np.interp(phases, np.arange(10) / 10, CYCLE, period=1).round(6)
    moving, resting = (scan_at(each, exhaled, fine, geometry) for each in (depths, 0 * depths))
    nodes = nodes_for(fine)
    motion = motion_from_phases(np.multiply.outer(CYCLE, anatomy.inhale(nodes.points())), nodes, phases)
    truth = resample(exhaled, fine, grid)
    errors, volumes, region = {}, {"reference": truth}, around_lungs(truth, spacing)
    for method in methods:
        settings = {"method": method, "size": grid.size, "spacing": spacing}
        result = reconstruct(moving, motion=motion, **settings)
        found = reconstruct(resting, motion=still(views), **settings).volume, result.volume, result.static
        errors[method] = [1000 / anatomy.TISSUE * rms((volume - truth)[region]) for volume in found]
        if method in METHODS[:2]:
            volumes |= {method.upper(): result.static, f"dynamic {method.upper()}": result.volume}
    _, y, z = np.round(grid.index(anatomy.ORGANS["tumour"][0])).astype(int)
    return errors, {title: (volume[::-1, y], volume[z]) for title, volume in volumes.items()}


def draw(slices: dict[str, tuple[Array, Array]], path: Path) -> None:
    from matplotlib.figure import Figure

    page = Figure(figsize=(4 * len(slices), 5.8), layout="constrained")
    for column, (title, images) in zip(page.subplots(2, len(slices), squeeze=False).T, slices.items(), strict=True):
        for axes, image in zip(column, images, strict=True):
            axes.imshow(image, cmap="gray", vmin=0, vmax=1.3 * anatomy.TISSUE)
            axes.set_axis_off()
        column[0].set_title(title)
    page.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", type=Path, help="draw coronal and axial slices; needs matplotlib")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    with using_threads(options.threads):
        errors, slices = experiment(options.methods)
    print("RMS error in and around the lungs, in HU\n\n| method | motionless scan | true motion | uncorrected |")
    print("|---|---|---|---|")
    for method, row in errors.items():
        print(f"| {method} | {' | '.join(f'{error:.1f}' for error in row)} |")
    if options.picture:
        draw(slices, options.picture)


if __name__ == "__main__":
    main()
