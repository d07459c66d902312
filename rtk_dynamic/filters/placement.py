"""Between ITK's images, with any direction and start index, and arrays on an axis-aligned `Grid`."""

from dataclasses import dataclass
from typing import Any

import itk
import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid, covering


@dataclass(frozen=True, eq=False)
class Placement:
    """Of an image's `size` voxels (x, y, z), the one at [k, j, i] lies at first + steps · (i, j, k), in mm."""

    size: Array
    first: Array
    steps: Array

    @classmethod
    def of(cls, image: Any) -> "Placement":
        """Of the largest region, in the first three dimensions."""
        region = image.GetLargestPossibleRegion()
        steps = (itk.array_from_matrix(image.GetDirection()) * np.array(image.GetSpacing()))[:3, :3]
        first = np.array(image.GetOrigin())[:3] + steps @ np.array(region.GetIndex())[:3]
        return cls(np.array(region.GetSize())[:3], first, steps)

    def points(self) -> Array:
        """Every voxel centre, [k, j, i, xyz] in mm."""
        return Grid(self.size, 1, 0).points() @ self.steps.T + self.first

    @property
    def grid(self) -> Grid:
        """The same voxels if the axes are only flipped or exchanged; else a grid that covers them and is as fine."""
        corners = Grid(2, 1, 0).points().reshape(-1, 3) * (self.size - 1) @ self.steps.T + self.first
        lengths = np.linalg.norm(self.steps, axis=0)
        if self._oblique:
            return covering(np.array([corners.min(0), corners.max(0)]), lengths.min())
        return Grid(self.size[self._stored], lengths[self._stored], corners.min(0))

    def to_grid(self, values: Array, *, order: int = 3, outside: str = "nearest") -> Array:
        """The image's values [k, j, i] on `grid`. Oblique ones are interpolated with SciPy's `order` and mode."""
        if not self._oblique:
            return np.ascontiguousarray(np.flip(values.transpose(2 - self._stored[::-1]), self._flipped))
        grid = self.grid
        matrix = np.linalg.solve(self.steps, np.diag(grid.spacing))
        return _sampled(
            values, matrix, np.linalg.solve(self.steps, grid.origin - self.first), grid.size, order, outside
        )

    def from_grid(self, values: Array) -> Array:
        """Values [z, y, x] on `grid` as the image holds them."""
        if not self._oblique:
            return np.flip(values, self._flipped).transpose(np.argsort(2 - self._stored[::-1]))
        grid = self.grid
        return _sampled(values, self.steps / np.c_[list(grid.spacing)], grid.index(self.first), self.size, 3, "nearest")

    def nearest(self, values: Array, points: Array) -> Array:
        """The image's values [k, j, i] in the voxels nearest to points [..., xyz]."""
        index = (points - self.first) @ np.linalg.inv(self.steps).T
        return ndimage.map_coordinates(values, np.moveaxis(index, -1, 0)[::-1], order=0, mode="nearest")

    @property
    def _oblique(self) -> bool:
        return np.sum(np.abs(self.steps) > 1e-6 * np.linalg.norm(self.steps, axis=0)) > 3

    @property
    def _stored(self) -> Array:
        """The image's axis that runs along x, along y and along z."""
        return np.abs(self.steps).argmax(1)

    @property
    def _flipped(self) -> tuple[int, ...]:
        return tuple(2 - np.flatnonzero(self.steps[range(3), self._stored] < 0))


def _sampled(values: Array, matrix: Array, first: Array, size: Any, order: int, outside: str) -> Array:
    """Values at the indices first + matrix · (i, j, k)."""
    return ndimage.affine_transform(values, matrix[::-1, ::-1], first[::-1], tuple(size[::-1]), None, order, outside)


def pixels_of(image: Any, name: str) -> Array:
    """A view of all of an image's pixels, valid as long as the image is held. Nothing is updated."""
    if image.GetBufferPointer() is None or image.GetBufferedRegion() != image.GetLargestPossibleRegion():
        raise InputError(f"{name} lacks pixels; it was never allocated, or the filter that makes it is gone")
    return np.asarray(itk.array_view_from_image(image, update=False))
