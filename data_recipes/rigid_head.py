"""The preset rigid on a moving head, judged by RTK's own rtkfdk with the corrected geometry.

python data_recipes/rigid_head.py [--picture FILE.png] [--threads N] [WORD ...]

Words choose the rows whose names hold one of them.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from rtk_dynamic import Geometry, Grid, Scan, reconstruct, write_corrected_geometry, write_scan
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.threads import using_threads
from rtk_dynamic.io.images.files import read_image
from rtk_dynamic.phantoms.ellipsoids import voxelise
from rtk_dynamic.phantoms.head import head, head_scan, sudden_moves
from rtk_dynamic.reconstruction.metrics import rms

VIEWS, GRID, WATER = 180, Grid((96, 96, 120), 2), 0.019
GEOMETRY = Geometry.circular(np.arange(VIEWS) * 2, sid=1000, sdd=1536, shape=(128, 128), pixel_spacing=3)
REST = np.tile(np.eye(3, 4), (VIEWS, 1, 1))


def nodding() -> Array:
    """Two and a half nods of ±3° and ±2 mm, while the head drifts by 4.7 mm and turns by 2°."""
    time = np.arange(VIEWS) / VIEWS
    nod = np.sin(5 * np.pi * time)
    turns = Rotation.from_rotvec(np.outer(nod, [3, 0, 0]) + np.outer(time, [0, 2, 0]), degrees=True).as_matrix()
    return np.dstack([turns, np.outer(time, [3, -2, 3]) + np.outer(nod, [0, 0, 2])])


def scattered(scan: Scan) -> Scan:
    """With beam hardening, a haze of scatter, and an exposure that varies by 1%."""
    primary = np.exp(-scan.projections * (1 - 0.02 * scan.projections))
    haze = 0.05 * ndimage.gaussian_filter(primary * scan.projections, (0, 20, 20))
    exposure = np.random.default_rng(0).normal(1, 0.01, (VIEWS, 1, 1))
    return replace(scan, projections=-np.log((primary + haze) * exposure))


# The maps of the head, and whether the scan has scatter.
ROWS = {
    **{f"three jumps, seed {seed}": (sudden_moves(VIEWS, seed), False) for seed in (1, 2, 3)},
    "three jumps, scatter": (sudden_moves(VIEWS, 4), True),
    "nodding and drifting": (nodding(), False),
    "still, scatter": (REST, True),
}


def simulated(maps: Array, scatter: bool) -> Scan:
    scan = head_scan(GEOMETRY, maps)
    return scattered(scan) if scatter else scan


def rtkfdk(folder: Path, geometry: str = "geometry.xml") -> Array:
    """RTK's application, in this process so that RTK loads only once."""
    from itk import rtkfdk as application

    flags = {"-p": folder, "-r": "projections.mha", "-g": folder / geometry, "-o": folder / "fdk.mha"}
    flags |= {"--spacing": GRID.spacing[0], "--dimension": ",".join(map(str, GRID.size))}
    with patch.object(sys, "argv", ["rtkfdk", *(str(word) for pair in flags.items() for word in pair)]):
        application.main()
    return read_image(folder / "fdk.mha")[0]


def measure(name: str, folder: Path) -> list[Array]:
    """Print one row, and return the volumes without motion, with it, and corrected."""
    maps, scatter = ROWS[name]
    scan = simulated(maps, scatter)
    result = reconstruct(scan, preset="rigid", spacing=4)
    write_scan(simulated(REST, scatter), folder / "still")
    write_scan(scan, folder / "moved")
    write_corrected_geometry(folder / "moved/corrected.xml", result.aligned(scan), result.motion)
    volumes = [rtkfdk(folder / "still"), rtkfdk(folder / "moved"), rtkfdk(folder / "moved", "corrected.xml")]

    truth = voxelise(head(), GRID, 2)
    inside = ndimage.binary_fill_holes(truth > 0)
    errors = [1000 / WATER * rms(volume - truth, inside) for volume in volumes]
    points = GRID.points()[inside][::1000]
    true = points @ maps[:, :, :3].swapaxes(1, 2) + maps[:, None, :, 3]
    misses = [rms(np.linalg.norm(track - true, axis=-1)) for track in (points, result.track(points, 0))]
    cells = [name, *(f"{miss:.2f}" for miss in misses), *(f"{error:.0f}" for error in errors)]
    if misses[0]:
        apart = [rms(volume - volumes[0], inside) for volume in volumes[1:]]
        cells += [f"{(errors[1] - errors[2]) / (errors[1] - errors[0]):.0%}", f"{1 - apart[1] / apart[0]:.0%}"]
    else:
        cells += ["", ""]
    print(f"| {' | '.join(cells)} | {'; '.join(each.split(':')[0] for each in result.metrics['warnings'])} |")
    return volumes


def draw(volumes: list[Array], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((12, 9), layout="constrained")
    for axes, volume, title in zip(figure.subplots(2, 3).T, volumes, ("still", "moved", "corrected"), strict=True):
        for each, picture in zip(axes, (volume[:, 38], volume[:, ::-1, 54].T), strict=True):
            each.imshow(picture, cmap="gray", vmin=0.01, vmax=0.03)
            each.set(title=title, xticks=[], yticks=[])
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--picture", type=Path, help="of the first row")
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    print("| case | motion, mm | error, mm | still, HU | moved, HU | corrected, HU | removed | nearer | warning |")
    print("|---" * 9 + "|")
    for number, name in enumerate(name for name in ROWS if any(word in name for word in options.words)):
        with TemporaryDirectory() as folder, using_threads(options.threads):
            volumes = measure(name, Path(folder))
        if options.picture and not number:
            draw(volumes, options.picture)


if __name__ == "__main__":
    main()
