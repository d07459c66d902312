"""Volumes and fields in the order and with the padding that the kernels read."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, along
from ...errors import InputError
from ...grid import Grid, axis_weights
from ...motion.density import divergence, divergence_transposed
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
        return Box(na, nb, nc, (nb + 1) * (nc + 1), nc + 1)

    @property
    def height(self) -> int:
        """A column's length in whole vectors."""
        return -(-self.box.nc // LANES) * LANES

    def new_volume(self) -> tuple[Array, Array]:
        """A padded buffer of zeros, and the view [z, y, x] of its voxels."""
        na, nb, nc, slab, _ = self.box
        if (na + 1) * slab >= 2**31 - 2 * MARGIN:
            raise InputError(f"a grid of {self.samples.size} voxels is beyond the projector's limit of 2^31")
        buffer = np.zeros((na + 1) * slab + 2 * MARGIN, np.float32)
        voxels = buffer[MARGIN:-MARGIN].reshape(na + 1, nb + 1, nc + 1)[:na, :nb, :nc]
        return buffer, voxels.transpose([self.axes.index(axis) for axis in (2, 1, 0)])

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
