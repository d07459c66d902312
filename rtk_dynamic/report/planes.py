"""Slices through a result, for the pictures that stand still."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid, covering, resample
from rtk_dynamic.pipeline.result import Result

from .layouts import Layout


@dataclass(frozen=True)
class Plane:
    """Slice number `index` of `grid`."""

    grid: Grid
    index: int
    layout: Layout

    @property
    def title(self) -> str:
        normal = self.layout.normal
        return f"{self.layout.name}, {'xyz'[normal]} = {self.grid.coordinates(normal)[self.index]:.4g} mm"

    @property
    def extent(self) -> tuple[float, float]:
        """Width and height in mm."""
        lengths = np.multiply(self.grid.size, self.grid.spacing)
        return lengths[self.layout.across], lengths[self.layout.down]

    def cut(self, values: Array) -> Array:
        """This slice of values [z, y, x], as a picture [row, column]."""
        layout = self.layout
        picture = values.take(self.index, 2 - layout.normal)
        picture = picture.T if layout.across > layout.down else picture
        picture = picture[::-1] if layout.flipped else picture
        return picture[:, ::-1] if layout.mirrored else picture


def planes_through(grid: Grid, layouts: list[Layout], point: ArrayLike) -> list[Plane]:
    """The planes through a point in mm."""
    index = np.rint(grid.index(point)).clip(0, np.array(grid.size) - 1).astype(int)
    return [Plane(grid, int(index[layout.normal]), layout) for layout in layouts]


def most_changed_point(result: Result) -> Array:
    """Where the correction changed most, in mm. The rim, which few rays see, counts for little."""
    coarse = covering(result.grid.bounds, np.maximum(result.grid.spacing, np.ptp(result.grid.bounds, axis=0) / 64))
    change = ndimage.gaussian_filter(np.abs(resample(result.volume - result.static, result.grid, coarse)), 2)
    z, y, x = (np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2 for count in coarse.shape)
    score = (change + 1e-12) * z[:, None, None] * y[:, None] * x
    return coarse.points().reshape(-1, 3)[score.argmax()]
