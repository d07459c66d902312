"""Slices through a result, turned the way that people are used to."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid, covering, resample
from rtk_dynamic.motion.model import Motion, cropped, nodal_field
from rtk_dynamic.motion.warp import Warp
from rtk_dynamic.pipeline.result import Result

# Name; the axes that run across and down the picture; whether the latter is turned over; what lies left and on top.
LAYOUTS = {
    "lps": (("Coronal", 0, 2, True, "R", "S"), ("Sagittal", 1, 2, True, "A", "S"), ("Axial", 0, 1, False, "R", "A")),
    "rtk": (("x-y", 0, 1, True, "-x", "+y"), ("z-y", 2, 1, True, "-z", "+y"), ("x-z", 0, 2, True, "-x", "+z")),
}


@dataclass(frozen=True)
class Plane:
    """Slice number `index` of `grid`, across its `normal` axis (0 is x)."""

    grid: Grid
    index: int
    name: str
    across: int
    down: int
    flipped: bool
    left: str
    top: str

    @property
    def normal(self) -> int:
        return 3 - self.across - self.down

    @property
    def title(self) -> str:
        return f"{self.name}, {'xyz'[self.normal]} = {self.grid.coordinates(self.normal)[self.index]:.4g} mm"

    @property
    def extent(self) -> tuple[float, float]:
        """Width and height in mm."""
        lengths = np.multiply(self.grid.size, self.grid.spacing)
        return lengths[self.across], lengths[self.down]

    @property
    def slab(self) -> Grid:
        """The grid of this slice alone."""
        size, origin = list(self.grid.size), list(self.grid.origin)
        size[self.normal], origin[self.normal] = 1, self.grid.coordinates(self.normal)[self.index]
        return Grid(size, self.grid.spacing, origin)

    def cut(self, values: Array, index: int | None = None) -> Array:
        """This slice of values [z, y, x], or another one of a slab, as a picture [row, column]."""
        picture = values.take(self.index if index is None else index, 2 - self.normal)
        picture = picture.T if self.across > self.down else picture
        return picture[::-1] if self.flipped else picture

    def at_frames(self, volume: Warp, motion: Motion, frames: Iterable[int]) -> list[Array]:
        """This slice as it was at some frames."""
        near = cropped(motion, self.slab.bounds)
        return [self.cut(volume.at(near, frame, self.slab), 0) for frame in frames]

    def ranges(self, motion: Motion) -> Array:
        """This slice of `motion_range`."""
        near = cropped(motion, self.slab.bounds)
        return self.cut(resample(motion_range(near), near.control_grid, self.slab), 0)


def planes_through(result: Result, point: ArrayLike) -> list[Plane]:
    """The three planes through a point in mm; of a single slice, only its own."""
    grid = result.grid
    index = np.rint(grid.index(point)).clip(0, np.array(grid.size) - 1).astype(int)
    layouts = LAYOUTS[result.frame_of_reference]
    planes = [Plane(grid, int(index[3 - layout[1] - layout[2]]), *layout) for layout in layouts]
    return [plane for plane in planes if min(grid.size[plane.across], grid.size[plane.down]) > 1] or planes[:1]


def most_changed_point(result: Result) -> Array:
    """Where the correction changed most, in mm. The rim, which few rays see, counts for little."""
    coarse = covering(result.grid.bounds, np.maximum(result.grid.spacing, np.ptp(result.grid.bounds, axis=0) / 64))
    change = ndimage.gaussian_filter(np.abs(resample(result.volume - result.static, result.grid, coarse)), 2)
    z, y, x = (np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2 for count in coarse.shape)
    score = (change + 1e-12) * z[:, None, None] * y[:, None] * x
    return coarse.points().reshape(-1, 3)[score.argmax()]


def motion_range(motion: Motion) -> Array:
    """For each node [z, y, x] of the control grid, the diagonal in mm of the box that holds all its displacements."""
    low = high = nodal_field(motion, 0)
    for frame in range(1, len(motion)):
        field = nodal_field(motion, frame)
        low, high = np.minimum(low, field), np.maximum(high, field)
    return np.linalg.norm(high - low, axis=0)
