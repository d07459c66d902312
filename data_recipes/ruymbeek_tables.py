"""Tables 1 to 3 of Ruymbeek and Vanroose, on a figure of 256² pixels of 1 mm in ten half turns of 180 views.

python data_recipes/ruymbeek_tables.py [--picture FILE.png] [--threads N]
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.linalg import expm

from rtk_dynamic import Geometry, Grid, Motion, Result, Scan, motion_from_transforms, reconstruct
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import select
from rtk_dynamic.core.threads import using_threads
from rtk_dynamic.motion.model import still
from rtk_dynamic.phantoms.ellipsoids import voxelise
from rtk_dynamic.phantoms.figures import emblem, moved, scan_of

VIEWS, SCANS, NOISE, EDGE = 180, 10, 2.0, 0.15
SHOWN = VIEWS // 2  # the frame that is reconstructed: the middle of the first scan
GRID = Grid((256, 1, 256), 1)
GEOMETRY = Geometry.circular(np.arange(VIEWS * SCANS), sid=1000, sdd=0, shape=(1, 363), pixel_spacing=1)
CLOCK = np.arange(VIEWS * SCANS) / VIEWS - SCANS / 2
OUTPUT = {"size": GRID.size, "spacing": GRID.spacing}
TURN = np.radians(3)
# The velocity (v_x, v_z) in pixels a scan, as a matrix that acts on (x, z, 1).
VELOCITIES = {
    "shift": [[0, 0, 1], [0, 0, 1]],
    "rotation": [[0, TURN, 0], [-TURN, 0, 0]],
    "motion 3": [[1 - np.cos(TURN), np.sin(TURN), 0], [np.sin(TURN), np.cos(TURN) - 1, 0]],
}


def generator(name: str) -> Array:
    """The velocity as a matrix that acts on (x, y, z, 1)."""
    matrix = np.zeros((4, 4))
    matrix[np.ix_([0, 2], [0, 2, 3])] = VELOCITIES[name]
    return matrix


def edge_points(maps: Array) -> Array:
    """Equation 20 on the true figure: the pixels [point, xyz] that an edge crosses in the middle of some scan."""
    slopes = [np.gradient(voxelise(moved(emblem(), each), GRID, 2), axis=(0, 2)) for each in maps[SHOWN::VIEWS]]
    return GRID.points()[np.abs(slopes).max((0, 1)) > EDGE]


def velocity_error(motion: Motion, name: str, points: Array) -> float:
    """Equation 21, for the velocity in the middle of the acquisition."""
    middle = len(motion) // 2
    reference = motion.to_reference(points, middle)
    before, after = (motion.from_reference(reference, middle + step) for step in (-1, 1))
    true = points @ generator(name)[:3, :3].T + generator(name)[:3, 3]
    return float(np.sqrt(np.square((after - before) * VIEWS / 2 - true).sum(1).mean()))


def flow(scan: Scan, **options: object) -> Result:
    return reconstruct(scan, preset="optical-flow", **OUTPUT, **options)


def first_scan(scan: Scan, motion: Motion) -> Result:
    """LSQR on the first scan alone, as in the paper."""
    first = Scan(scan.projections[:VIEWS], select(scan.geometry, slice(VIEWS)))
    during = replace(motion, amplitudes=motion.amplitudes[:VIEWS])
    return reconstruct(first, motion=during, method="lsqr", iterations=6, **OUTPUT)


def experiment(name: str, noise: float) -> tuple[list[float], dict[str, Array]]:
    """The velocity's errors, and the images [z, x] of the figure at frame SHOWN."""
    maps = expm(CLOCK[:, None, None] * generator(name))
    scan, figure = scan_of(emblem(), GEOMETRY, maps, noise=noise), moved(emblem(), maps[SHOWN])
    papers = [flow(scan, depth=depth, refine=0, method="fdk", window=1) for depth in (0, 3)]
    default, points = flow(scan, at_frame=SHOWN), edge_points(maps)
    true = first_scan(scan, motion_from_transforms(maps @ np.linalg.inv(maps[SHOWN])))
    volumes = {
        "truth": voxelise(figure, GRID, 4),
        "motionless": first_scan(scan_of(figure, select(GEOMETRY, slice(VIEWS)), noise=noise), still(VIEWS)).volume,
        "true motion": true.volume,
        "estimated motion": first_scan(scan, default.motion).volume,
        "uncorrected": true.static,
        "ten scans, estimated": default.volume,
        "ten scans, uncorrected": default.static,
    }
    errors = [velocity_error(result.motion, name, points) for result in (*papers, default)]
    return errors, {title: volume[:, 0] for title, volume in volumes.items()}


def table(title: str, heads: list[str], rows: dict[str, list[float]], digits: int) -> None:
    print(f"\n{title}\n\n| | {' | '.join(heads)} |\n{'|---' * (len(heads) + 1)}|")
    for name, values in rows.items():
        print(f"| {name} | {' | '.join(f'{value:.{digits}f}' for value in values)} |")


def draw(images: dict[str, dict[str, Array]], path: Path) -> None:
    from matplotlib.figure import Figure

    page = Figure(figsize=(21, 9.6), layout="constrained")
    for row, (name, by_title) in zip(page.subplots(len(images), 7), images.items(), strict=True):
        for axes, (title, image) in zip(row, by_title.items(), strict=True):
            axes.imshow(image, cmap="gray", vmin=-0.1, vmax=1.1, origin="lower")
            axes.set(title=f"{name}: {title}", xticks=[], yticks=[])
    page.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", type=Path, help="draw the images without noise; needs matplotlib")
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    with using_threads(options.threads):
        clean, noisy = ({name: experiment(name, noise) for name in VELOCITIES} for noise in (0, NOISE))

    heads = [f"{setting}{noise}" for noise in ("", ", noise") for setting in ("depth 0", "depth 3", "defaults")]
    errors = {name: clean[name][0] + noisy[name][0] for name in VELOCITIES}
    table("Table 1: RMS error of the velocity on edges, in pixels a scan", heads, errors, 3)
    for title, runs in (("Table 2: ‖image − truth‖₂", clean), ("Table 3: the same with noise", noisy)):
        norms = {
            name: [np.linalg.norm(image - images["truth"]) for image in images.values()][1:]
            for name, (_, images) in runs.items()
        }
        table(title, list(runs["shift"][1])[1:], norms, 2)
    if options.picture:
        draw({name: images for name, (_, images) in clean.items()}, options.picture)


if __name__ == "__main__":
    main()
