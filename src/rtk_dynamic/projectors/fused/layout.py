"""Volumes and fields in the order and with the padding that the kernels read."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, along
from ...errors import InputError
from ...grid import Grid, axis_weights
from ...motion.density import divergence, divergence_transposed
from ...threads import in_slabs
from .footprint import MARGIN
from .lanes import LANES
from .sampling import PARTS, Box


@dataclass(frozen=True)
class Layout:
    """`samples` is the grid on which the moved volume is sampled; `axes` are the kernels' (a, b, c), 0 for x."""

    samples: Grid
    axes: tuple[int, ...]

    @property
    def box(self) -> Box:
        na, nb, nc = (self.samples.size[axis] for axis in self.axes)
        return Box(na, nb, nc, (nb + 2) * (nc + 2), nc + 2)

    @property
    def height(self) -> int:
        """A column's length in whole vectors."""
        return -(-self.box.nc // LANES) * LANES

    def blank(self) -> Array:
        """A buffer of zeros for the volume, its rim, and a margin for vectors that run over."""
        size = (self.box.na + 2) * self.box.slab + 2 * MARGIN
        if size >= 2**31:
            raise InputError(f"a grid of {self.samples.size} voxels is beyond the projector's limit of 2^31")
        return np.zeros(size, np.float32)

    def pad(self, volume: Array) -> Array:
        """A buffer that holds a volume [z, y, x]."""
        buffer = self.blank()
        order = [2 - axis for axis in self.axes]
        inner, source = self._voxels(buffer)[1:-1, 1:-1, 1:-1].transpose(order), volume.transpose(order)
        in_slabs(lambda slab: np.copyto(inner[slab], source[slab], "unsafe"), source)
        for axis in range(3):
            layers = self._voxels(buffer).swapaxes(0, axis)
            layers[0], layers[-1] = layers[1], layers[-2]
        return buffer

    def fold(self, buffer: Array) -> Array:
        """The transpose of `pad`, in place. The volume is a view that keeps the buffer's memory order."""
        for axis in range(3):
            layers = self._voxels(buffer).swapaxes(0, axis)
            layers[1] += layers[0]
            layers[-2] += layers[-1]
        return self._voxels(buffer)[1:-1, 1:-1, 1:-1]

    def _voxels(self, buffer: Array) -> Array:
        voxels = buffer[MARGIN:-MARGIN].reshape(-1, self.box.nb + 2, self.box.nc + 2)
        return voxels.transpose([self.axes.index(axis) for axis in (2, 1, 0)])

    def rows(self, support: Array | None) -> Array:
        """For each a, the range of b that holds the support, [a, 2]."""
        if support is None:
            return np.tile([0, self.box.nb], (self.box.na, 1))
        columns = np.asarray(support.transpose([2 - axis for axis in self.axes]).any(2))
        return np.stack([columns.argmax(1), (self.box.nb - columns[:, ::-1].argmax(1)) * columns.any(1)], 1)

    def nodes(self, lattice: Grid) -> tuple[Array, ...]:
        """The fractional lattice indices of the columns, along a and along b."""
        return tuple(
            np.clip((self.samples.coordinates(k) - lattice.origin[k]) / lattice.spacing[k], 0, lattice.size[k] - 1)
            for k in self.axes[:2]
        )

    def pack(self, fields: Array, lattice: Grid) -> Array:
        """Fields [k, xyz, z, y, x] in mm as [a, b, k, part, c] in voxels, interpolated along c."""
        parts = [fields[:, axis] / np.float32(self.samples.spacing[axis]) for axis in self.axes]
        stacked = np.stack([*parts, divergence(fields, lattice)], 1).transpose(self._order)
        return along(self._along_column(lattice), stacked, -1)

    def unpack(self, packed: Array, lattice: Grid) -> Array:
        """The transpose of `pack`."""
        stacked = along(self._along_column(lattice).T, packed, -1).transpose(np.argsort(self._order))
        parts = [stacked[:, self.axes.index(axis)] / np.float32(self.samples.spacing[axis]) for axis in range(3)]
        return np.stack(parts, 1) + divergence_transposed(stacked[:, PARTS - 1], lattice)

    @property
    def _order(self) -> tuple[int, ...]:
        a, b, c = (4 - axis for axis in self.axes)
        return a, b, 0, 1, c

    def _along_column(self, lattice: Grid) -> Array:
        return np.pad(axis_weights(lattice, self.samples, self.axes[2]), ((0, self.height - self.box.nc), (0, 0)))
