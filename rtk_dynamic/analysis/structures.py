"""Solid shapes: contours, a mask or a ball. Each is a level set, so that its surface lies between voxels too."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid, aligned, covering, resample
from rtk_dynamic.motion.labels import occupied_box

from .rigid import mapped, mapped_box, widened

FAR = 6.0  # mm; levels are cut off here. Chosen as about two slices, across which shapes are interpolated
SAME_PLANE = 0.05  # mm; planning systems round heights to 0.1 mm or finer
_FINER = 3  # contours are filled on pixels this many times smaller than the voxels asked for


class Structure(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def bounds(self) -> Array:
        """The box [2, xyz] around it, in mm."""

    def level(self, grid: Grid) -> Array:
        """Values [z, y, x] that are negative inside, and near the surface about the distance from it in mm."""


@dataclass(frozen=True, eq=False)
class Ball:
    name: str
    centre: Array
    radius: float

    @property
    def bounds(self) -> Array:
        return widened(np.array([self.centre, self.centre]), self.radius)

    def level(self, grid: Grid) -> Array:
        return np.linalg.norm(grid.points() - self.centre, axis=-1) - self.radius


@dataclass(frozen=True, eq=False)
class Mask:
    name: str
    inside: Array
    grid: Grid

    @property
    def bounds(self) -> Array:
        return widened(occupied_box(self.inside, self.grid), np.divide(self.grid.spacing, 2))

    def level(self, grid: Grid) -> Array:
        around = aligned(self.grid, widened(self.bounds, FAR + np.array(self.grid.spacing)))
        return resample(_signed_distance(moved_to(self.inside, self.grid, around), around.spacing[::-1]), around, grid)


@dataclass(frozen=True, eq=False)
class Contours:
    """Closed polygons [point, xyz] in planes of constant z. A polygon within another is a hole.

    Between neighbouring planes the shape is interpolated (Raya and Udupa 1990). Where there is no neighbour, it ends
    half a slice beyond its plane, as in planning systems.
    """

    name: str
    polygons: tuple[Array, ...]
    slice_spacing: float

    @cached_property
    def _planes(self) -> tuple[Array, list[list[Array]]]:
        heights: list[float] = []
        groups: list[list[Array]] = []
        for polygon in sorted(self.polygons, key=lambda points: points[0, 2]):
            if not heights or polygon[0, 2] - heights[-1] > SAME_PLANE:
                heights.append(polygon[0, 2])
                groups.append([])
            groups[-1].append(polygon[:, :2])
        return np.array(heights), groups

    @cached_property
    def _step(self) -> float:
        """From plane to plane. Some structures are drawn on every second or third slice only."""
        gaps = np.diff(self._planes[0])
        usual = float(np.median(gaps)) if len(gaps) else np.inf
        return usual if usual < 3.5 * self.slice_spacing else self.slice_spacing

    @property
    def bounds(self) -> Array:
        points = np.concatenate(self.polygons)
        return widened(np.array([points.min(0), points.max(0)]), [0, 0, self._step / 2])

    def level(self, grid: Grid) -> Array:
        heights, groups = self._planes
        z, levels = grid.coordinates(2), np.full(grid.shape, FAR, np.float32)
        near = np.flatnonzero((heights > z[0] - 2 * self._step - FAR) & (heights < z[-1] + 2 * self._step + FAR))
        for run in np.split(near, np.flatnonzero(np.diff(heights[near]) > 1.5 * self._step) + 1):
            if len(run):
                sections = np.array([_section_level(groups[plane], grid) for plane in run])
                across = _between_planes(sections, heights[run], z)
                beyond_ends = np.maximum(heights[run[0]] - z, z - heights[run[-1]]) - self._step / 2
                levels = np.minimum(levels, np.maximum(across, beyond_ends[:, None, None]))
        return levels


def _between_planes(sections: Array, heights: Array, z: Array) -> Array:
    """By monotone cubics, which add 1 to 2% to a ball. Straight lines lose about as much, the worse way for an ITV."""
    from scipy.interpolate import PchipInterpolator  # slow to load

    if len(heights) == 1:
        return sections
    return PchipInterpolator(heights, sections)(z.clip(heights[0], heights[-1])).astype(np.float32)


def resample_slices(slices: Array, places: Array) -> Array:
    """Slices [z, y, x], interpolated linearly at fractional indices."""
    below = places.astype(int)
    share = (places - below).astype(np.float32)[:, None, None]
    return (1 - share) * slices[below] + share * slices[np.minimum(below + 1, len(slices) - 1)]


def _section_level(polygons: list[Array], grid: Grid) -> Array:
    """The signed distance [y, x] from polygons [point, xy], at the grid's columns."""
    pitch, count = np.array(grid.spacing[:2]) / _FINER, (np.array(grid.size[:2]) - 1) * _FINER + 1
    filled = np.zeros(count[::-1], bool)
    for polygon in polygons:
        filled ^= _filled((polygon - grid.origin[:2]) / pitch, filled.shape)
    distance = _signed_distance(filled, tuple(pitch[::-1]))[::_FINER, ::_FINER]
    return distance - np.sign(distance) * pitch.min() / 2  # the edge lies midway between two pixels


def _filled(polygon: Array, shape: tuple[int, ...]) -> Array:
    """The pixels [row, column] with an odd number of the edges of a polygon [point, (column, row)] to their left."""
    (x0, y0), (x1, y1) = polygon.T, np.roll(polygon, -1, 0).T
    rows = np.arange(shape[0])[:, None]
    row, edge = np.nonzero((y0 <= rows) != (y1 <= rows))
    crossing = x0[edge] + (row - y0[edge]) * (x1 - x0)[edge] / (y1 - y0)[edge]
    crossings = np.zeros((shape[0], shape[1] + 1), int)
    np.add.at(crossings, (row, np.ceil(crossing).clip(0, shape[1]).astype(int)), 1)
    return crossings.cumsum(1)[:, :-1] % 2 == 1


def _signed_distance(inside: Array, sampling: tuple[float, ...]) -> Array:
    if inside.all() or not inside.any():
        return np.where(inside, -FAR, FAR).astype(np.float32)
    outwards, inwards = (ndimage.distance_transform_edt(side, sampling) for side in (~inside, inside))
    return (outwards - inwards).clip(-FAR, FAR).astype(np.float32)


def moved_to(values: Array, grid: Grid, other: Grid) -> Array:
    """Values [z, y, x] cut or filled up with 0 for another part of the same lattice."""
    first = np.rint(grid.index(other.origin)).astype(int)[::-1]
    low, high = np.maximum(first, 0), np.maximum(np.minimum(first + other.shape, grid.shape), first).clip(0)
    moved = np.zeros(other.shape, values.dtype)
    moved[tuple(map(slice, low - first, high - first))] = values[tuple(map(slice, low, high))]
    return moved


def sampled(values: Array, grid: Grid, points: Array) -> Array:
    """Values [z, y, x] at points [..., xyz], trilinear; edge values continue outwards."""
    index = np.moveaxis(grid.index(points), -1, 0)[::-1]
    return ndimage.map_coordinates(values, index, np.float32, order=1, mode="nearest")


def holds(grid: Grid, points: Array) -> Array:
    """Which points [..., xyz] lie in a voxel of the grid."""
    index = grid.index(points)
    return np.asarray(((index >= -0.5) & (index <= np.subtract(grid.size, 0.5))).all(-1))


def placed_level(structure: Structure, matrix: Array, grid: Grid) -> Array:
    """The level [z, y, x] of a structure that a rigid 4 × 4 matrix has moved."""
    back = np.linalg.inv(matrix)
    own = covering(mapped_box(back, grid.bounds), min(grid.spacing))
    return sampled(structure.level(own), own, mapped(back, grid.points()))
