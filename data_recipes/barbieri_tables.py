"""Tables 2 and 3 and Figure 7 of Barbieri et al. 2024: six reconstructions of three sliding plates, over 30 cases.

python data_recipes/barbieri_tables.py [--cases N] [--radius MM] [--pixel MM] [--picture FILE.png] [--threads N]
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from rtk_dynamic import Grid, Motion, Result, Scan, reconstruct
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import projection_matrices
from rtk_dynamic.core.threads import using_threads
from rtk_dynamic.motion.model import still
from rtk_dynamic.phantoms.plates import BOTTOM, PLATES, SHEETS, SPECKS, Plates, placed, random_poses, swirled_plates
from rtk_dynamic.reconstruction.metrics import rms

VIEWS, REFERENCE = 9, 4
METHODS = ("motion-polluted", "2D warped", "rigid", "plate-wise", "known motion", "motionless")
DIVERGED = 0.5  # mm


def solved(scan: Scan, grid: Grid, **options: Any) -> Result:
    return reconstruct(
        scan, preset="tomosynthesis", size=grid.size, spacing=grid.spacing, origin=grid.origin, **options
    )


def marker_warped(scan: Scan, markers: Array) -> tuple[Scan, Array]:
    """After Marchant et al.: three markers [view, marker, xyz] are seen without error and triangulated as if they stood
    still, and each view is warped to match. Also returns the triangulated markers."""
    matrices = projection_matrices(scan.geometry)
    seen = np.insert(markers, 3, 1, 2) @ matrices.swapaxes(1, 2)
    seen = seen[..., :2] / seen[..., 2:]
    planes = [(matrices[:, :2] - each[..., None] * matrices[:, 2:]).reshape(-1, 4) for each in seen.swapaxes(0, 1)]
    found = np.array([np.linalg.lstsq(plane[:, :3], -plane[:, 3])[0] for plane in planes])
    images = []
    for image, matrix, ties in zip(scan.projections, matrices, seen, strict=True):
        column, row, w = matrix @ np.insert(found, 3, 1, 1).T
        # Through three tie points, a thin-plate spline is an affine map.
        pull = np.linalg.solve(np.c_[row / w, column / w, np.ones(3)], ties[:, ::-1]).T
        images.append(ndimage.affine_transform(image, pull, order=3, mode="nearest"))
    return replace(scan, projections=np.array(images)), found


def sharpness(volume: Array, grid: Grid, speck: Array, diameter: float) -> float:
    """The standard deviation over a speck and a margin of one pixel, in the best slice within 2 mm."""
    x, y, z = np.rint(grid.index(speck)).clip(0, np.array(grid.size) - 1).astype(int)
    reach = round(diameter / 2 / grid.spacing[0]) + 1
    return float(volume[max(z - 2, 0) : z + 3, y - reach : y + reach + 1, x - reach : x + reach + 1].std((1, 2)).max())


def poses_of(motion: Motion) -> Array:
    """[view, plate, (x, y, turn)], as `random_poses` gives them."""
    axis = np.array([[0, 0, BOTTOM + SHEETS * plate + 4.5] for plate in range(PLATES)])
    centres = motion.track(axis, REFERENCE)[..., :2]
    arms = motion.track(np.add(axis, [20, 0, 0]), REFERENCE)[..., :2] - centres
    return np.dstack([centres, np.degrees(np.arctan2(arms[..., 1], arms[..., 0]))])


def one_case(plates: Plates, pixel: float, seed: int, motionless: Result) -> tuple[Array, Array, list[Array]]:
    """Figures [method, figure], the errors of the plate-wise poses, and each method's volume."""
    poses, grid, specks = random_poses(VIEWS, seed), motionless.grid, plates.specks()[:, 0]
    scan = plates.scan(plates.geometry(pixel), poses, seed=seed + 1)
    warped, triangulated = marker_warped(scan, np.array([placed(specks, pose) for pose in poses[:, 0]]))
    flat, rigid = solved(warped, grid, motion=still(VIEWS)), solved(scan, grid)
    layered, known = solved(scan, grid, layers=PLATES), solved(scan, grid, motion=plates.motion(poses))
    results = layered, flat, rigid, layered, known, motionless
    inside, rows, volumes = plates.outline(grid.points()) > 0, [], []
    for method, result in zip(METHODS, results, strict=True):
        polluted = method == METHODS[0]
        volume, motion = (result.static, still(VIEWS)) if polluted else (result.volume, result.motion)
        misses = np.nan * specks if method in ("2D warped", "motionless") else plates.misses(motion, poses)
        x, y = rms(misses[..., 0]), rms(misses[..., 1])
        places = triangulated if result is flat else specks
        sharp = [sharpness(volume, grid, *each) for each in zip(places, plates.diameters, strict=True)]
        residual = result.metrics["residual_rms"]["before" if polluted else "after"]
        rows.append([residual, rms(volume - motionless.volume, inside), np.hypot(x, y), x, y, *sharp])
        volumes.append(volume)
    print(f"case {seed}: {rows[3][2]:.3f} mm", *layered.metrics["warnings"], file=sys.stderr)
    return np.array(rows), poses_of(layered.motion) - poses, volumes


def print_tables(figures: Array, errors: Array, diameters: tuple[float, ...]) -> None:
    """`figures` is [case, method, figure], and `errors` [case, view, plate, unknown]."""
    print("| method | residual | volume, per mm | displacement, mm | along the sweep | across it |", end=" ")
    print(" | ".join(f"{1000 * size:.0f} µm" for size in diameters), "|\n" + "|---" * 9 + "|")
    for method, mean, spread in zip(METHODS, figures.mean(0), figures.std(0), strict=True):
        cells = [f"{mean[0]:.4f}", f"{mean[1]:.4f}", *(f"{each:.3f}".replace("nan", "") for each in mean[2:5])]
        cells += [f"{1000 * a:.1f} ± {1000 * b:.1f}" for a, b in zip(mean[5:], spread[5:], strict=True)]
        print(f"| {method} | {' | '.join(cells)} |")
    print("\n| plate | along the sweep, mm | across it, mm | turn, degrees |\n|---|---|---|---|")
    for plate, each in enumerate(np.delete(errors, REFERENCE, 1).transpose(2, 3, 0, 1)):
        print(f"| {plate} | {' | '.join(f'{values.mean():.3f} ± {values.std():.3f}' for values in each)} |")
    print("\nSpread along the sweep by view, mm:", *errors[..., 0].std((0, 2)).round(3))
    for name, column in (("residual", 0), ("volume's error", 1)):
        fall = 1 - figures[:, 3, column] / figures[:, 0, column]
        print(f"The {name} falls by {fall.mean():.1%} on average, and by at least {fall.min():.1%}.")
    misses = figures[:, 3, 2]
    print(f"Displacement: median {np.median(misses):.3f} mm, worst {misses.max():.3f} mm.")
    print(f"{(misses > DIVERGED).sum()} of {len(misses)} cases are off by more than {DIVERGED} mm.")


def draw(volumes: list[Array], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((15, 7.5), layout="constrained")
    for axes, method, volume in zip(figure.subplots(2, 3).flat, METHODS, volumes, strict=True):
        axes.imshow(volume[6], cmap="gray", vmin=0.04, vmax=0.09, origin="lower")
        axes.set(title=method, xticks=[], yticks=[])
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=30)
    parser.add_argument("--radius", type=float, default=55, help="half the plates' length; the paper's is about 90")
    parser.add_argument("--pixel", type=float, default=0.5, help="the paper's is 0.1")
    parser.add_argument("--picture", type=Path, help="the specks' slice in the first case")
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    plates, pixel, figures, errors = swirled_plates(options.radius), options.pixel, [], []
    # Specks that are much smaller than a pixel would be lost even without motion.
    plates = replace(plates, diameters=tuple(max(pixel / 0.25, 1) * size for size in SPECKS))
    with using_threads(options.threads):
        scan = plates.scan(plates.geometry(pixel), np.zeros((VIEWS, PLATES, 3)))
        motionless = solved(scan, plates.grid(pixel), motion=still(VIEWS))
        for seed in range(options.cases):
            rows, misses, volumes = one_case(plates, pixel, seed, motionless)
            figures.append(rows)
            errors.append(misses)
            if options.picture and not seed:
                draw(volumes, options.picture)
    print_tables(np.array(figures), np.array(errors), plates.diameters)


if __name__ == "__main__":
    main()
