"""Tables 1 to 3 of Ruymbeek and Vanroose, on a figure of 256² pixels of 1 mm in ten half turns of 180 views.

The paper's three flows are affine, so a vortex is added.

python data_recipes/ruymbeek_tables.py [--picture FILE.png] [--threads N]
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.linalg import expm

from rtk_dynamic import Geometry, Grid, Motion, Result, Scan, motion_from_fields, motion_from_transforms, reconstruct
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
# The vortex's turn a scan at its centre, and the radius in pixels at which that is 1/e.
SWIRL, CORE = np.radians(6), 60.0
FINE = Grid((800, 1, 800), 0.25)  # on which the vortex's figure is drawn


class AffineFlow:
    """`rows` give (v_x, v_z) in pixels a scan from (x, z, 1). Times count scans from the middle."""

    def __init__(self, rows: list[list[float]]) -> None:
        self._generator = np.zeros((4, 4))
        self._generator[np.ix_([0, 2], [0, 2, 3])] = rows

    def velocity(self, points: Array) -> Array:
        return points @ self._generator[:3, :3].T + self._generator[:3, 3]

    def image(self, time: float) -> Array:
        return voxelise(moved(emblem(), expm(time * self._generator)), GRID, 4)

    def projections(self, times: Array) -> Array:
        maps = expm(times[:, None, None] * self._generator)
        return scan_of(emblem(), select(GEOMETRY, slice(len(times))), maps).projections

    def motion(self, times: Array) -> Motion:
        return motion_from_transforms(expm(times[:, None, None] * self._generator))


class Vortex:
    """A flow that is not affine: each circle about the centre turns at its own rate."""

    def __init__(self) -> None:
        self._figure = voxelise(emblem(), FINE, 1)[:, 0]

    def velocity(self, points: Array) -> Array:
        return self._rate(points)[..., None] * np.cross(points, [0, 1, 0])

    def image(self, time: float) -> Array:
        fine = self._values(Grid((1024, 1, 1024), 0.25).points(), time)
        return fine.reshape(256, 4, 1, 256, 4).mean((1, 4))

    def projections(self, times: Array) -> Array:
        """Two rays a pixel, each sampled once a pixel. The figure never leaves the middle 185."""
        across, along = (np.arange(370)[:, None, None] - 184.5) / 2, np.arange(-92, 93)[:, None]
        views = zip(GEOMETRY.column_step, GEOMETRY.source, times, strict=False)
        rays = np.array([self._values(across * u + along * w, time).sum(1) for u, w, time in views])
        return np.pad(rays.reshape(-1, 1, 185, 2).mean(3), ((0, 0), (0, 0), (89, 89)))

    def motion(self, times: Array) -> Motion:
        nodes = Grid((129, 1, 129), 2)
        fields = [self._carried(nodes.points(), -time) - nodes.points() for time in times]
        return motion_from_fields(fields, nodes, direction="to-reference")

    def _rate(self, points: Array) -> Array:
        return SWIRL * np.exp(-(points[..., 0] ** 2 + points[..., 2] ** 2) / CORE**2)

    def _carried(self, points: Array, time: float) -> Array:
        angle, (x, y, z) = (time * self._rate(points)).astype(np.float32), np.moveaxis(points, -1, 0)
        cos, sin = np.cos(angle), np.sin(angle)
        return np.stack([cos * x - sin * z, y, sin * x + cos * z], -1)

    def _values(self, points: Array, time: float) -> Array:
        x, _, z = np.moveaxis(FINE.index(self._carried(points, -time)), -1, 0)
        return ndimage.map_coordinates(self._figure, [z, x], order=1)


Flow = AffineFlow | Vortex


def flows() -> dict[str, Flow]:
    cos, sin = np.cos(TURN), np.sin(TURN)
    return {
        "shift": AffineFlow([[0, 0, 1], [0, 0, 1]]),
        "rotation": AffineFlow([[0, TURN, 0], [-TURN, 0, 0]]),
        "motion 3": AffineFlow([[1 - cos, sin, 0], [sin, cos - 1, 0]]),
        "vortex": Vortex(),
    }


def edge_points(true: Flow) -> Array:
    """Equation 20 on the true figure: the pixels [point, xyz] that an edge crosses in the middle of some scan."""
    slopes = [np.gradient(true.image(time), axis=(0, 2)) for time in CLOCK[SHOWN::VIEWS]]
    return GRID.points()[np.abs(slopes).max((0, 1)) > EDGE]


def velocity_error(motion: Motion, true: Flow, points: Array) -> float:
    """Equation 21, for the velocity in the middle of the acquisition."""
    middle = len(motion) // 2
    reference = motion.to_reference(points, middle)
    before, after = (motion.from_reference(reference, middle + step) for step in (-1, 1))
    return float(np.sqrt(np.square((after - before) * VIEWS / 2 - true.velocity(points)).sum(1).mean()))


def flow(scan: Scan, **options: object) -> Result:
    return reconstruct(scan, preset="optical-flow", **OUTPUT, **options)


def first_scan(projections: Array, motion: Motion) -> Result:
    """From the first scan alone, as in the paper."""
    first = Scan(projections[:VIEWS], select(GEOMETRY, slice(VIEWS)))
    return reconstruct(first, motion=replace(motion, amplitudes=motion.amplitudes[:VIEWS]), **OUTPUT)


def experiment(true: Flow, clean: Array, noise: float) -> tuple[list[float], dict[str, Array]]:
    """The velocity's errors, the last for no motion at all, and the images [z, x] of the figure at frame SHOWN."""
    errors = np.random.default_rng(0).normal(0, noise, clean.shape)
    scan, motionless = Scan(clean + errors, GEOMETRY), true.projections(np.full(VIEWS, CLOCK[SHOWN])) + errors[:VIEWS]
    plain = [flow(scan, depth=depth, refine=0, method="fdk", window=1) for depth in (0, 3)]
    default, points = flow(scan, at_frame=SHOWN), edge_points(true)
    known = first_scan(scan.projections, true.motion(CLOCK[:VIEWS] - CLOCK[SHOWN]))
    volumes = {
        "truth": true.image(CLOCK[SHOWN]),
        "motionless": first_scan(motionless, still(VIEWS)).volume,
        "true motion": known.volume,
        "estimated motion": first_scan(scan.projections, default.motion).volume,
        "uncorrected": known.static,
        "ten scans, estimated": default.volume,
        "ten scans, uncorrected": default.static,
    }
    motions = [*(result.motion for result in (*plain, default)), still(len(scan))]
    return [velocity_error(motion, true, points) for motion in motions], {
        title: volume[:, 0] for title, volume in volumes.items()
    }


def table(title: str, heads: list[str], rows: dict[str, list[float]], digits: int) -> None:
    print(f"\n{title}\n\n| | {' | '.join(heads)} |\n{'|---' * (len(heads) + 1)}|")
    for name, values in rows.items():
        print(f"| {name} | {' | '.join(f'{value:.{digits}f}' for value in values)} |")


def draw(images: dict[str, dict[str, Array]], path: Path) -> None:
    from matplotlib.figure import Figure

    page = Figure(figsize=(21, 12.8), layout="constrained")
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
    clean, noisy = {}, {}
    with using_threads(options.threads):
        for name, true in flows().items():
            projections = true.projections(CLOCK)
            clean[name], noisy[name] = (experiment(true, projections, noise) for noise in (0, NOISE))

    heads = [f"{setting}{noise}" for noise in ("", ", noise") for setting in ("depth 0", "depth 3", "defaults")]
    errors = {name: clean[name][0][:-1] + noisy[name][0] for name in clean}
    table("Table 1: RMS error of the velocity on edges, in pixels a scan", [*heads, "speed"], errors, 3)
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
