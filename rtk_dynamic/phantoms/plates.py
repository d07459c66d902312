"""Three swirled plates with specks that slide over each other, like the breast phantom of Barbieri et al. 2024.

They lie on the support of `tomosynthesis_geometry`. Rays are summed through sheets of 1 mm, with no projector.
Poses are [view, plate, (x, y, turn)]: a plate turns by so many degrees about the z axis, and then shifts in mm.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry, projection_matrices
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.core.threads import in_parallel
from rtk_dynamic.methods.tomosynthesis.sweep import tomosynthesis_geometry
from rtk_dynamic.motion.model import Motion

from .noise import with_photon_noise

PLATES, SHEETS, BOTTOM = 3, 10, -20.0
FAT, GLAND = 0.05, 0.08  # per mm
SWIRL = 1.0  # mm between the samples of the field whose sign tells fat from gland
SPECKS = (0.4, 0.29, 0.23)  # the diameters in mm of the three clusters in the lowest plate
SPECK_HEIGHT, CALCIUM = BOTTOM + 6.5, 1.5

Warp = Callable[[int, int, Array], Array]


@dataclass(frozen=True, eq=False)
class Plates:
    """Half ellipses, 2 × `radius` mm along x and 10 / 9 × `radius` along y. `swirls` is [sheet, x, y]."""

    radius: float
    swirls: Array
    diameters: tuple[float, ...] = SPECKS

    def outline(self, points: Array) -> Array:
        """About how far points [..., xy] lie inside a plate, in mm."""
        x, y = points[..., 0], points[..., 1] + self.radius / 1.8
        return np.minimum(self.radius - np.hypot(x, 0.9 * y), y)

    def sheet(self, number: int, points: Array, pixel: float) -> Array:
        """The attenuation per mm without specks at points [..., xy], with edges as wide as `pixel` mm."""
        index = np.moveaxis(points, -1, 0) / SWIRL + (self.swirls.shape[1] - 1) / 2
        swirl = ndimage.map_coordinates(self.swirls[number], index, np.float32, order=1)
        gland = np.clip(0.5 + swirl / max(pixel, 0.3), 0, 1)
        return (FAT + (GLAND - FAT) * gland) * np.clip(0.5 + self.outline(points) / pixel, 0, 1)

    def specks(self) -> Array:
        """[cluster, speck, xyz] in mm; each cluster's first speck is its centre."""
        ring = np.radians(np.arange(5) * 72)
        cluster = np.vstack([[0, 0], 4 * np.c_[np.cos(ring), np.sin(ring)]])
        places = self.radius * np.array([[-0.47, -0.21], [0.03, 0.13], [0.44, -0.17]])[:, None] + cluster
        return np.insert(places, 2, SPECK_HEIGHT, 2)

    def grid(self, pixel: float, slice_: float = 1.0) -> Grid:
        """A grid that holds the plates in any pose."""
        extent = np.array([2 * self.radius + 20, self.radius / 0.9 + 30, PLATES * SHEETS])
        spacing = pixel, pixel, slice_
        size = np.ceil(extent / spacing)
        first_x, first_y = (1 - size[:2]) * pixel / 2
        return Grid(size, spacing, (first_x, first_y, BOTTOM + slice_ / 2))

    def geometry(self, pixel: float) -> Geometry:
        """The paper's system, with a detector that is just large enough for the plates in any pose."""
        shape = int((1.2 * self.radius + 45) / pixel), int((2.15 * self.radius + 40) / pixel)
        return tomosynthesis_geometry(shape=shape, pixel_spacing=pixel)

    def motion(self, poses: Array) -> Motion:
        """The true motion, with one mode a view."""
        control_grid = Grid((2, 2, PLATES * SHEETS), (600, 600, 1), (-300, -300, BOTTOM + 0.5))
        nodes, modes = control_grid.points()[..., :2], np.zeros((len(poses), 3, *control_grid.shape))
        for view, number in np.ndindex(len(poses), PLATES * SHEETS):
            pose = poses[view, number // SHEETS]
            field = (nodes[number] - pose[:2]) @ _turn(pose[2]) - nodes[number]
            modes[view, :2, number] = np.moveaxis(field, -1, 0)
        return Motion(control_grid, modes, np.eye(len(poses)))

    def misses(self, motion: Motion, poses: Array, warp: Warp | None = None) -> Array:
        """How far a motion puts points all over the plates from their true places, [view, point, xy] in mm."""
        flat = np.mgrid[-1:1:15j, -1:1:15j].reshape(2, -1).T * self.radius
        flat = flat[self.outline(flat) > 1]
        found = []
        for number in range(2, PLATES * SHEETS, 5):
            points = np.insert(flat, 2, BOTTOM + number + 0.5, 1)
            true = [placed(points, pose)[:, :2] for pose in poses[:, number // SHEETS]]
            if warp:
                true = [place - _unwarped(warp, view, number, flat) for view, place in enumerate(true)]
            found.append(motion.track(points, len(poses) // 2)[..., :2] - true)
        return np.concatenate(found, 1)

    def scan(
        self, geometry: Geometry, poses: Array, *, dose: float = 2e6, seed: int = 0, warp: Warp | None = None
    ) -> Scan:
        """The detector must lie along x and y. `dose` is in photons per mm² through air.

        `warp(view, sheet, points)` may add a displacement towards the reference to points [..., xy].
        """
        pixel, matrices = float(geometry.column_step[0, 0]), projection_matrices(geometry)

        def project(view: int) -> Array:
            source, first = geometry.source[view], geometry.first_pixel[view]
            x = first[0] + pixel * np.arange(geometry.shape[1], dtype=np.float32)
            y = first[1] + pixel * np.arange(geometry.shape[0], dtype=np.float32)
            source_to_detector = source[2] - first[2]
            image = np.zeros(geometry.shape, np.float32)
            for number in range(PLATES * SHEETS):
                # Where the rays cross this sheet. Only those near the plate are evaluated.
                demagnification = (source[2] - BOTTOM - number - 0.5) / source_to_detector
                sheet_x = source[0] + demagnification * (x - source[0])
                sheet_y = source[1] + demagnification * (y - source[1])
                pose = poses[view, number // SHEETS]
                rows = np.abs(sheet_y - pose[1]) < 0.65 * self.radius + 5
                columns = np.abs(sheet_x - pose[0]) < self.radius + 8
                points = np.stack(np.meshgrid(sheet_x[columns], sheet_y[rows]), -1)
                points = ((points - pose[:2]) @ _turn(pose[2])).astype(np.float32)
                if warp:
                    points = points + warp(view, number, points)
                image[np.ix_(rows, columns)] += self.sheet(number, points, pixel)
            ray_slopes = np.hypot(x - source[0], y[:, None] - source[1]) / source_to_detector
            image *= np.hypot(ray_slopes, 1)  # the path through a sheet of 1 mm
            add_specks(image, view)
            return with_photon_noise(image, dose * pixel**2, np.random.default_rng([seed, view]))

        def add_specks(image: Array, view: int) -> None:
            for cluster, diameter in zip(self.specks(), self.diameters, strict=True):
                places = placed(cluster, poses[view, 0])
                if warp:
                    places[:, :2] -= _unwarped(warp, view, int(SPECK_HEIGHT - BOTTOM), cluster[:, :2])
                for column, row, w in places @ matrices[view, :, :3].T + matrices[view, :, 3]:
                    _add_speck(image, row / w, column / w, diameter / pixel, CALCIUM * pixel)

        return Scan(np.array(in_parallel(project, range(len(geometry))), np.float32), geometry)


def swirled_plates(radius: float = 90.0, seed: int = 0) -> Plates:
    """Blobs some 10 mm wide and 5 mm deep, stirred by a smooth random flow."""
    random, count = np.random.default_rng(seed), int(2 * radius / SWIRL) + 9

    def noise(depth: float, width: float) -> Array:
        field = ndimage.gaussian_filter(random.normal(size=(SHEETS, count, count)), (depth, width, width), mode="wrap")
        return field / field.std()

    swirls = []
    for _ in range(PLATES):
        z, x, y = np.indices((SHEETS, count, count))
        stirred = [z, x + 5 * noise(8, 9), y + 5 * noise(8, 9)]
        swirls.append(4 * ndimage.map_coordinates(noise(2, 3), stirred, np.float32, order=1, mode="grid-wrap"))
    return Plates(radius, np.concatenate(swirls))


def random_poses(views: int, seed: int, size: float = 1.0) -> Array:
    """Independent for each plate and view, and none in the central one. The shifts have the paper's RMS of 1.3 mm along
    the sweep and 5.2 mm across it, and stay below 10 mm; all is multiplied by `size`."""
    poses = np.random.default_rng(seed).uniform(-1, 1, (views, PLATES, 3)) * [2.3, 9.6, 2] * size
    poses[views // 2] = 0
    return poses


def kneading(radius: float, views: int, seed: int, size: float = 1.5) -> Warp:
    """A smooth deformation of about `size` mm in each view but the central one: shift, bulge, bend and shear."""
    weights = np.random.default_rng(seed).uniform(-size, size, (views, 4, 2))
    weights[views // 2] = 0

    def warp(view: int, sheet: int, points: Array) -> Array:
        x, y = points[..., 0] / radius, points[..., 1] / radius
        shift = np.ones_like(x)
        bulge = np.exp(-3 * (x**2 + y**2))
        bend = np.sin(2 * x) * y
        shear = np.full_like(x, (sheet + 0.5) / (PLATES * SHEETS)) - 0.5
        return np.stack([shift, bulge, bend, shear], -1) @ weights[view]

    return warp


def placed(points: Array, pose: Array) -> Array:
    """Where points [point, xyz] of a plate lie in a pose."""
    return np.c_[points[:, :2] @ _turn(pose[2]).T + pose[:2], points[:, 2]]


def _unwarped(warp: Warp, view: int, sheet: int, points: Array) -> Array:
    """The warp at the places that it takes to `points`."""
    shift = np.zeros_like(points)
    for _ in range(8):
        shift = warp(view, sheet, points - shift)
    return shift


def _turn(degrees: float) -> Array:
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cos, -sin], [sin, cos]])


def _add_speck(image: Array, row: float, column: float, diameter: float, value: float) -> None:
    """A Gaussian with the mass and the spread of a ball's projection, widened by the pixel. Lengths are in pixels."""
    variance = diameter**2 / 20 + 1 / 6
    down = np.exp(-((np.arange(image.shape[0]) - row) ** 2) / (2 * variance))
    across = np.exp(-((np.arange(image.shape[1]) - column) ** 2) / (2 * variance))
    rows, columns = down > 1e-6, across > 1e-6
    blob = np.outer(down[rows], across[columns])
    image[np.ix_(rows, columns)] += value * np.pi / 6 * diameter**3 * blob / max(blob.sum(), 1)
