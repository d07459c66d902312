"""A regular, axis-aligned grid of points."""

from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, along, frozen, linear_weights
from .errors import InputError


def triple(values: ArrayLike, name: str) -> Array:
    """Three finite numbers (x, y, z) from one or three."""
    return frozen(np.repeat(values, 3) if np.size(values) == 1 else values, name, (3,))


@dataclass(frozen=True, init=False)
class Grid:
    """Voxel centres at origin + index × spacing. Arrays on the grid are indexed [z, y, x], as ITK's are.

    Args:
        size: The number of voxels: one number, or (x, y, z).
        spacing: The distance between voxel centres in mm: one number, or (x, y, z).
        origin: The first voxel's centre (x, y, z) in mm. The default centres the grid on the isocentre.

    Examples:
        >>> grid = rtk_dynamic.Grid(size=(5, 4, 3), spacing=2)
        >>> grid.shape, grid.origin
        ((3, 4, 5), (-4.0, -3.0, -2.0))
    """

    size: tuple[int, ...]
    spacing: tuple[float, ...]
    origin: tuple[float, ...]

    def __init__(self, size: ArrayLike, spacing: ArrayLike, origin: ArrayLike | None = None) -> None:
        counts, steps = triple(size, "size"), triple(spacing, "spacing")
        if (counts < 1).any() or (counts % 1).any():
            raise InputError(f"size must be whole numbers of at least 1, not {counts.tolist()}")
        if (steps <= 0).any():
            raise InputError(f"spacing must be positive, not {steps.tolist()}")
        first = -(counts - 1) * steps / 2 if origin is None else triple(origin, "origin")
        object.__setattr__(self, "size", tuple(int(n) for n in counts))
        object.__setattr__(self, "spacing", tuple(steps.tolist()))
        object.__setattr__(self, "origin", tuple(first.tolist()))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an array on this grid: (nz, ny, nx)."""
        return self.size[::-1]

    @property
    def count(self) -> int:
        """The number of voxels."""
        return prod(self.size)

    @property
    def bounds(self) -> Array:
        """The first and the last voxel centre, [2, xyz] in mm."""
        return np.array([self.origin, self.origin + (np.array(self.size) - 1) * self.spacing])

    def coordinates(self, axis: int) -> Array:
        """The voxel centres along one axis.

        Args:
            axis: 0 for x, 1 for y and 2 for z.

        Returns:
            Their coordinates in mm.

        Examples:
            >>> rtk_dynamic.Grid((5, 4, 3), 2).coordinates(2).tolist()
            [-2.0, 0.0, 2.0]
        """
        return self.origin[axis] + np.arange(self.size[axis]) * self.spacing[axis]

    def points(self) -> Array:
        """Every voxel centre.

        Returns:
            Positions [z, y, x, xyz] in mm.

        Examples:
            >>> rtk_dynamic.Grid((5, 4, 3), 2).points()[0, 0, 1].tolist()
            [-2.0, -3.0, -2.0]
        """
        z, y, x = np.meshgrid(*(self.coordinates(axis) for axis in (2, 1, 0)), indexing="ij")
        return np.stack([x, y, z], -1)

    def index(self, points: ArrayLike) -> Array:
        """Where points lie on the grid.

        Args:
            points: Positions [..., xyz] in mm.

        Returns:
            Fractional indices [..., xyz]. Round and reverse them to index an array.

        Examples:
            >>> rtk_dynamic.Grid((5, 4, 3), 2).index([0, 0, 0]).tolist()
            [2.0, 1.5, 1.0]
        """
        return (np.asarray(points) - self.origin) / self.spacing


def covering(bounds: Array, spacing: ArrayLike) -> Grid:
    """The smallest grid, centred on a box [2, xyz], whose voxel centres span that box."""
    steps = triple(spacing, "spacing")
    size = np.ceil((bounds[1] - bounds[0]) / steps - 1e-6) + 1
    return Grid(size, steps, bounds.mean(0) - (size - 1) * steps / 2)


def aligned(grid: Grid, bounds: Array) -> Grid:
    """`grid` cut or continued so that its voxels fill a box [2, xyz]."""
    first, last = np.floor(grid.index(bounds[0]) + 0.5 + 1e-6), np.ceil(grid.index(bounds[1]) - 0.5 - 1e-6)
    return Grid(np.maximum(last - first + 1, 1), grid.spacing, grid.origin + first * grid.spacing)


def axis_weights(source: Grid, target: Grid, axis: int) -> Array:
    """The matrix [target, source] of linear interpolation along one axis (0 is x)."""
    return linear_weights((target.coordinates(axis) - source.origin[axis]) / source.spacing[axis], source.size[axis])


def resample(values: Array, source: Grid, target: Grid) -> Array:
    """Trilinear interpolation of values [..., z, y, x] on another grid; edge values continue outwards."""
    if source == target:
        return values
    for axis in range(3):
        values = along(axis_weights(source, target, axis), values, -1 - axis)
    return values


def averaged(values: Array, source: Grid, target: Grid) -> Array:
    """Values [z, y, x] as means over the voxels of a coarser grid. There is nothing beyond `source`."""
    for axis in range(3):
        widths = source.spacing[axis], target.spacing[axis]
        apart = np.abs(np.subtract.outer(target.coordinates(axis), source.coordinates(axis)))
        overlap = np.clip(sum(widths) / 2 - apart, 0, min(widths))
        values = along(overlap / target.spacing[axis], values, -1 - axis)
    return values


def resample_transposed(values: Array, source: Grid, target: Grid) -> Array:
    """The transpose of `resample`: values [..., z, y, x] on `target`, summed onto `source`."""
    if source == target:
        return values
    for axis in (2, 1, 0):
        values = along(axis_weights(source, target, axis).T, values, -1 - axis)
    return values
