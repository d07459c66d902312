"""Volumes in the order and with the padding that the kernels read."""

from dataclasses import dataclass

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.threads import in_slabs

from .lanes import LANES, aligned_zeros
from .sampling import Box

STRIP = 8  # rows of columns that are walked together, so that their footprints are still in the cache


@dataclass(frozen=True)
class Layout:
    """`samples` is the grid on which the moved volume is sampled; `axes` are the kernels' (a, b, c), 0 for x."""

    samples: Grid
    axes: tuple[int, ...]

    @property
    def box(self) -> Box:
        na, nb, nc = (self.samples.size[axis] for axis in self.axes)
        return Box(na, nb, nc, (nb + 2) * (nc + 2 * LANES), nc + 2 * LANES)

    @property
    def height(self) -> int:
        """A column's length in whole vectors."""
        return -(-self.box.nc // LANES) * LANES

    def blank(self) -> Array:
        """A buffer of zeros for the volume and its rim, [a, b, c]."""
        box = self.box
        if (box.na + 2) * box.slab >= 2**31:
            raise InputError(f"a grid of {self.samples.size} voxels is beyond the projector's limit of 2^31")
        return aligned_zeros((box.na + 2, box.nb + 2, box.row))

    def pad(self, volume: Array) -> Array:
        """A buffer that holds a volume [z, y, x]."""
        buffer, source = self.blank(), volume.transpose([2 - axis for axis in self.axes])

        def fill(slab: slice) -> None:
            part = buffer[1:-1][slab]
            np.copyto(part[:, 1:-1, LANES:-LANES], source[slab], "unsafe")
            part[:, 1:-1, :LANES], part[:, 1:-1, -LANES:] = source[slab, :, :1], source[slab, :, -1:]
            part[:, 0], part[:, -1] = part[:, 1], part[:, -2]

        in_slabs(fill, source)
        buffer[0], buffer[-1] = buffer[1], buffer[-2]
        return buffer

    def fold(self, buffer: Array) -> Array:
        """The transpose of `pad`, in place. The volume is a view that keeps the buffer's memory order."""
        for layers in (buffer, buffer.swapaxes(0, 1)):
            layers[1] += layers[0]
            layers[-2] += layers[-1]
        columns, ones = buffer[1:-1, 1:-1], np.ones(LANES, np.float32)
        columns[..., LANES] += columns[..., :LANES] @ ones
        columns[..., -LANES - 1] += columns[..., -LANES:] @ ones
        return columns[..., LANES:-LANES].transpose([self.axes.index(axis) for axis in (2, 1, 0)])

    def seen_along_c(self, mask: Array) -> Array:
        """Whether any of a mask [z, y, x] is set in each column, [a, b]."""
        return np.asarray(mask.transpose([2 - axis for axis in self.axes]).any(2))

    def rows(self, support: Array | None) -> Array:
        """For each a, the range of b that holds the support, [a, 2]."""
        if support is None:
            return np.tile([0, self.box.nb], (self.box.na, 1))
        columns = self.seen_along_c(support)
        first, end = columns.argmax(1), self.box.nb - columns[:, ::-1].argmax(1)
        end[~columns.any(1)] = 0
        return np.stack([first, end], 1)

    def columns(self, support: Array | None) -> Array:
        """The columns [k, ab] that may hold matter, one strip after another."""
        rows, places = self.rows(support), np.arange(self.box.nb)
        a, b = np.nonzero((rows[:, :1] <= places) & (places < rows[:, 1:]))
        return np.stack([a, b], 1)[np.lexsort((a, b, a // STRIP))]

    def nodes(self, control_grid: Grid) -> tuple[Array, ...]:
        """Where the voxels lie on the control grid, as fractional indices along a, along b and along c."""

        def indices(axis: int) -> Array:
            distances = self.samples.coordinates(axis) - control_grid.origin[axis]
            return np.clip(distances / control_grid.spacing[axis], 0, control_grid.size[axis] - 1)

        return tuple(map(indices, self.axes))
