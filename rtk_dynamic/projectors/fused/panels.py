"""Every view as an upright panel: one whose v axis runs along the volume's columns.

Most scanners' panels are upright as they stand, up to a flip or a transposition. A tilted panel sees the same rays
as an upright one behind the same source, so its image is a homography of that panel's.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry, central_rays, pixel_positions, projection_matrices, select
from rtk_dynamic.core.grid import Grid

from .exchange import stretch, tilt, turn
from .lanes import LANES, aligned_zeros

# Both are chosen; no tuning is recorded.
STEEP = 0.5  # the sine of a ray's angle to the plane across the columns, above which another axis serves better
UPRIGHT = 1e-3  # pixels by which a whole column's footprint may slant


@dataclass(frozen=True, eq=False)
class Panels:
    """Views that share a column axis. Arrays have one row for each view in `members`.

    `axes` are the (a, b, c) of the kernels, with 0 for x. `views` are the kernels' 13 numbers. `rays` take
    (u, v, 1) to a ray's direction in voxels, and `homographies` take (column, row, 1) to (u, v, 1).
    """

    members: Array
    axes: tuple[int, ...]
    shape: tuple[int, int]
    views: Array
    rays: Array
    homographies: Array
    spacing: tuple[np.float32, ...]
    image_shape: tuple[int, int]

    @cached_property
    def tilted(self) -> bool:
        """Whether the images' pixels fall between the panels'."""
        h = self.homographies
        return bool((h % 1).any() or h[:, 0, 2].any() or (h[:, 2] != (0, 0, 1)).any())

    def with_pixel_aperture(self) -> "Panels":
        """See `footprint`."""
        return replace(self, views=np.column_stack([self.views[:, :12], np.zeros(len(self.views))]))

    def blank(self, *count: int) -> Array:
        return aligned_zeros((*count, self.shape[0], -(-self.shape[1] // LANES) * LANES))

    def to_images(self, panels: Array, rows: Array) -> Array:
        """Line integrals [view, k, row, column] from the kernels' sums [view, k, u, v], which are used up."""
        images = np.zeros((*panels.shape[:2], *self.image_shape), np.float32)
        stretch(panels, self.rays[rows], self.spacing)
        self._exchange(panels, images, rows, True)
        return images

    def from_images(self, images: Array, rows: Array) -> Array:
        """The transpose of `to_images`, from images [view, row, column] to panels [view, u, v]."""
        panels = self.blank(len(rows), 1)
        self._exchange(panels, np.require(images[:, None], np.float32, ["C", "W"]), rows, False)
        stretch(panels, self.rays[rows], self.spacing)
        return panels[:, 0]

    def _exchange(self, panels: Array, images: Array, rows: Array, outwards: bool) -> None:
        if self.tilted:
            tilt(panels, images, self.homographies[rows], self.shape[1], outwards)
        else:
            turn(panels, images, self.homographies[rows], outwards)


def upright_panels(geometry: Geometry, grid: Grid) -> list[Panels]:
    """All views, grouped by the axis that their columns run along. `grid` is where the moved volume is sampled."""
    directions = np.abs(central_rays(geometry))
    matrices = projection_matrices(geometry)
    # Best is an axis that no ray runs along, and among those the one that the panel's own axes follow.
    usual = np.argmin(directions.max(0) + 0.1 * (1 - _unit(geometry.row_step).mean(0) ** 2))
    chosen = np.where(directions[:, usual] <= STEEP, usual, directions.argmin(1))
    groups = []
    for axis in np.unique(chosen):
        members = np.flatnonzero(chosen == axis)
        axes = (*(other for other in (2, 1, 0) if other != axis), int(axis))
        part = select(geometry, members)
        stand_in, homographies = _turned(part, matrices[members], grid, axis) or _stand_in(part, axis)
        groups.append(_describe(members, axes, stand_in, homographies, grid, geometry.shape))
    return groups


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _turned(geometry: Geometry, matrices: Array, grid: Grid, axis: int) -> tuple[Geometry, Array] | None:
    """The panel itself with its rows along +axis, if a transposition and a flip are enough for that."""
    climb = matrices[:, :, axis] * grid.size[axis] * grid.spacing[axis]
    if np.abs(climb[:, 2]).max() * max(geometry.shape) > UPRIGHT:
        return None
    steps, counts = (geometry.column_step, geometry.row_step), geometry.shape[::-1]
    for across, up in ((0, 1), (1, 0)):
        if np.abs(climb[:, across]).max() <= UPRIGHT:
            sign = np.sign(climb[:, up])
            start = np.where(sign < 0, counts[up] - 1, 0)
            homographies = np.zeros((len(geometry), 3, 3))
            homographies[:, 0, across] = homographies[:, 2, 2] = 1
            homographies[:, 1, up], homographies[:, 1, 2] = sign, start
            first = geometry.first_pixel + start[:, None] * steps[up]
            shape = (counts[up], counts[across])
            panel = Geometry(geometry.source, first, steps[across], sign[:, None] * steps[up], shape, geometry.parallel)
            return panel, homographies
    return None


def _stand_in(geometry: Geometry, axis: int) -> tuple[Geometry, Array]:
    """An upright panel that catches all the rays of a tilted one, through the same centre."""
    rows, columns = geometry.shape
    up = np.tile(np.eye(3)[axis], (len(geometry), 1))
    across = _unit(np.cross(up, central_rays(geometry)))
    pitch = min(np.linalg.norm(step, axis=1).min() for step in (geometry.column_step, geometry.row_step))
    centre = pixel_positions(geometry, (rows - 1) / 2, (columns - 1) / 2)
    centred = Geometry(geometry.source, centre, pitch * across, pitch * up, (1, 1), geometry.parallel)
    plane = np.zeros((len(geometry), 4, 3))
    plane[:, :3], plane[:, 3, 2] = np.stack([geometry.column_step, geometry.row_step, geometry.first_pixel], 2), 1
    homographies = projection_matrices(centred) @ plane
    corners = homographies @ np.array([[0, 0, columns - 1, columns - 1], [0, rows - 1, 0, rows - 1], [1, 1, 1, 1]])
    corners = corners[:, :2] / corners[:, 2:]
    low = corners.min(2)
    nu, nv = np.ceil((corners.max(2) - low).max(0)).astype(int) + 1
    homographies[:, :2] -= low[..., None] * homographies[:, 2:]
    first = centre + pitch * (low[:, :1] * across + low[:, 1:] * up)
    return Geometry(geometry.source, first, pitch * across, pitch * up, (nv, nu), geometry.parallel), homographies


def _describe(
    members: Array, axes: tuple[int, ...], panel: Geometry, homographies: Array, grid: Grid, shape: tuple[int, int]
) -> Panels:
    to_mm = np.eye(4)
    to_mm[:3, :3], to_mm[:3, 3] = np.diag(grid.spacing)[:, axes], grid.origin
    if panel.parallel:
        rays = np.stack([0 * panel.source, 0 * panel.source, panel.source], 2)
    else:
        rays = np.stack([panel.column_step, panel.row_step, panel.first_pixel - panel.source], 2)
    rays = (rays / np.array(grid.spacing)[:, None])[:, axes]
    nv, nu = panel.shape
    middle = np.abs(rays @ [(nu - 1) / 2, (nv - 1) / 2, 1])
    climb = np.maximum(1, middle[:, 2] / middle[:, :2].max(1))
    views = np.column_stack([(projection_matrices(panel) @ to_mm).reshape(-1, 12), climb])
    spacing = tuple(np.float32(grid.spacing[axis]) for axis in axes)
    return Panels(members, axes, (nu, nv), views, np.ascontiguousarray(rays, np.float32), homographies, spacing, shape)
