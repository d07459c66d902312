"""Volumes and fields in the order and with the padding that the kernels read."""

from dataclasses import dataclass

import numpy as np

from rtk_dynamic.core.arrays import Array, along
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid, axis_weights
from rtk_dynamic.core.threads import in_slabs
from rtk_dynamic.motion.density import divergence, divergence_transposed

from .blending import PARTS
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

    def rows(self, support: Array | None) -> Array:
        """For each a, the range of b that holds the support, [a, 2]."""
        if support is None:
            return np.tile([0, self.box.nb], (self.box.na, 1))
        columns = np.asarray(support.transpose([2 - axis for axis in self.axes]).any(2))
        first, end = columns.argmax(1), self.box.nb - columns[:, ::-1].argmax(1)
        end[~columns.any(1)] = 0
        return np.stack([first, end], 1)

    def columns(self, support: Array | None) -> Array:
        """The columns [k, ab] that may hold matter, one strip after another."""
        rows, places = self.rows(support), np.arange(self.box.nb)
        a, b = np.nonzero((rows[:, :1] <= places) & (places < rows[:, 1:]))
        return np.stack([a, b], 1)[np.lexsort((a, b, a // STRIP))]

    def nodes(self, control_grid: Grid) -> tuple[Array, ...]:
        """Where the columns lie on the control grid, as fractional indices along a and along b."""

        def indices(axis: int) -> Array:
            distances = self.samples.coordinates(axis) - control_grid.origin[axis]
            return np.clip(distances / control_grid.spacing[axis], 0, control_grid.size[axis] - 1)

        return indices(self.axes[0]), indices(self.axes[1])

    def pack(self, fields: Array, control_grid: Grid) -> Array:
        """Fields [k, xyz, z, y, x] in mm as [a, b, c // LANES, k, part, lane] in voxels, interpolated along c."""
        parts = [fields[:, axis] / np.float32(self.samples.spacing[axis]) for axis in self.axes]
        stacked = np.stack([*parts, divergence(fields, control_grid)], 1).transpose(self._order)
        dense = along(self._along_column(control_grid), stacked, -1)
        by_lane = np.moveaxis(dense.reshape(*dense.shape[:4], self.height // LANES, LANES), 4, 2)
        packed = aligned_zeros(by_lane.shape)
        packed[...] = by_lane
        return packed

    def unpack(self, packed: Array, control_grid: Grid) -> Array:
        """The transpose of `pack`."""
        dense = np.moveaxis(packed, 2, 4).reshape(*packed.shape[:2], *packed.shape[3:5], self.height)
        stacked = along(self._along_column(control_grid).T, dense, -1).transpose(np.argsort(self._order))
        parts = [stacked[:, self.axes.index(axis)] / np.float32(self.samples.spacing[axis]) for axis in range(3)]
        return np.stack(parts, 1) + divergence_transposed(stacked[:, PARTS - 1], control_grid)

    @property
    def _order(self) -> tuple[int, ...]:
        a, b, c = (4 - axis for axis in self.axes)
        return a, b, 0, 1, c

    def _along_column(self, control_grid: Grid) -> Array:
        return np.pad(axis_weights(control_grid, self.samples, self.axes[2]), ((0, self.height - self.box.nc), (0, 0)))
