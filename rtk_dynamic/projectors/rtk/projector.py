"""The projector that moves the volume with ITK and then projects it with RTK, view by view."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.grid import Grid, resample, resample_transposed
from rtk_dynamic.motion.density import FAT, LUNG, divergence, divergence_transposed, lung_fraction
from rtk_dynamic.motion.model import Motion, nodal_field

from .devices import Cpu
from .rays import Rays
from .warper import Warper


class RtkProjector:
    """See `Projector`. `back` and `gradient` are transposes only as nearly as `Rays.back` is one."""

    def __init__(
        self,
        geometry: Geometry,
        grid: Grid,
        voxel_offset: tuple[float, ...] = (0, 0, 0),
        support: Array | None = None,
        *,
        device: Cpu,
    ) -> None:
        self.geometry, self.grid, self._voxel_offset = geometry, grid, voxel_offset
        self._samples = Grid(grid.size, grid.spacing, grid.origin + np.multiply(voxel_offset, grid.spacing))
        self._rays = Rays(geometry, self._samples, device)

    def forward(self, volume: Array, motion: Motion, views: Array) -> Array:
        images = np.zeros((len(views), *self.geometry.shape), np.float32)
        for place, (view, frame) in enumerate(self._frames(volume, motion, views)):
            images[place] = self._rays.forward(frame.moved, view)
        return images

    def back(self, projections: Array, motion: Motion, views: Array) -> Array:
        total = np.zeros(self.grid.shape, np.float32)
        for image, (view, frame) in zip(projections, self._frames(total, motion, views), strict=True):
            total += frame.spread(self._rays.back(image, view))
        return total

    def linearise(self, volume: Array, motion: Motion, views: Array, fields: Array, mix: Array) -> Array:
        images = np.zeros((len(views), mix.shape[1], *self.geometry.shape), np.float32)
        for place, (view, frame) in enumerate(self._frames(volume, motion, views)):
            for change, weights in enumerate(mix[place].astype(np.float32)):
                images[place, change] = self._rays.forward(frame.derivative(np.tensordot(weights, fields, 1)), view)
        return images

    def gradient(
        self, volume: Array, motion: Motion, views: Array, residuals: Array, wanted: Array | None = None
    ) -> Array:
        total = np.zeros_like(motion.modes)
        for image, (view, frame) in zip(residuals, self._frames(volume, motion, views), strict=True):
            nodal = frame.derivative_transposed(self._rays.back(image, view))
            total += np.multiply.outer(motion.amplitudes[view].astype(np.float32), nodal)
        return total

    def _frames(self, volume: Array, motion: Motion, views: Array) -> Iterator[tuple[int, "_Frame"]]:
        """Views in the same state, as all are without motion, fraction their moved volume."""
        if len(motion) != len(self.geometry):
            raise ValueError(f"the motion has {len(motion)} frames, but the geometry {len(self.geometry)} views")
        volume, frame, state = np.ascontiguousarray(volume, np.float32), None, np.zeros(0)
        for view in map(int, views):
            if frame is None or not np.array_equal(state, motion.amplitudes[view]):
                frame, state = _Frame(volume, motion, view, self._samples, self._voxel_offset), motion.amplitudes[view]
            yield view, frame


class _Frame:
    """h = g × (1 + div u × lung_fraction(g)) with g = f(x + u), on the grid of samples, and its derivative in u."""

    def __init__(
        self, volume: Array, motion: Motion, view: int, samples: Grid, voxel_offset: tuple[float, ...]
    ) -> None:
        self._volume, self._samples, self._voxel_offset = volume, samples, voxel_offset
        self._field, self._control_grid, self._tissue = nodal_field(motion, view), motion.control_grid, motion.tissue
        self._at_rest = not (self._field.any() or any(voxel_offset))

    @cached_property
    def moved(self) -> Array:
        return self._warped + self._divergence * self._lung if self._tissue else self._warped

    def spread(self, values: Array) -> Array:
        """The transpose of f ↦ g."""
        return values if self._at_rest else self._warper.spread(values)

    def derivative(self, change: Array) -> Array:
        """The change of h for a change of u, which is [xyz, z, y, x] in mm on the control grid."""
        total = (self._gradient * self._dense(change)).sum(0)
        return total + self._lung * self._dense(divergence(change, self._control_grid)) if self._tissue else total

    def derivative_transposed(self, values: Array) -> Array:
        total = resample_transposed(self._gradient * values, self._control_grid, self._samples)
        if self._tissue:
            nodal = resample_transposed(self._lung * values, self._control_grid, self._samples)
            total += divergence_transposed(nodal, self._control_grid)
        return total

    @cached_property
    def _warper(self) -> Warper:
        spacing = np.array(self._samples.spacing, np.float32).reshape(3, 1, 1, 1)
        voxel_offset = np.array(self._voxel_offset, np.float32).reshape(3, 1, 1, 1)
        return Warper(self._dense(self._field / spacing + voxel_offset))

    @cached_property
    def _warped(self) -> Array:
        return self._volume if self._at_rest else self._warper.warp(self._volume)

    @cached_property
    def _divergence(self) -> Array:
        return self._dense(divergence(self._field, self._control_grid))

    @cached_property
    def _lung(self) -> Array:
        """∂h/∂(div u)."""
        return self._warped * lung_fraction(self._warped, self._tissue)

    @cached_property
    def _gradient(self) -> Array:
        """∂h/∂u at a fixed div u, [xyz, z, y, x] per mm."""
        gradient = np.array([self._warper.derivative(self._volume, k) / self._samples.spacing[k] for k in range(3)])
        if self._tissue:
            fraction = lung_fraction(self._warped, self._tissue)
            partly_lung = (fraction > 0) & (fraction < 1)
            falling = np.where(partly_lung, self._warped, 0) / (self._tissue * (FAT - LUNG))
            gradient *= 1 + self._divergence * (fraction - falling)
        return gradient

    def _dense(self, nodal: Array) -> Array:
        return resample(nodal, self._control_grid, self._samples)
