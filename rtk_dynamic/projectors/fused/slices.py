"""The fused projector's operator for a single slice, where its columns would waste seven lanes in eight."""

from collections.abc import Callable

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.grid import Grid, resample, resample_transposed
from rtk_dynamic.core.threads import in_parallel, thread_count
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.projectors.interface import Projector

from . import slice_kernels as kernels
from .layout import Layout
from .panels import Panels, upright_panels
from .projector import FusedProjector


def fused_projector(
    geometry: Geometry,
    grid: Grid,
    voxel_offset: tuple[float, ...] = (0, 0, 0),
    support: Array | None = None,
    *,
    pixel_aperture: bool = False,
) -> Projector:
    """The faster of the two forms. See `Backend`."""
    general = FusedProjector(geometry, grid, voxel_offset, support, pixel_aperture=pixel_aperture)
    if min(geometry.shape) == 1 and min(grid.size) == 1:
        samples = Grid(grid.size, grid.spacing, grid.origin + np.multiply(voxel_offset, grid.spacing))
        panels, *others = upright_panels(geometry, samples)
        if not others and panels.shape[1] == 1 and grid.size[panels.axes[2]] == 1:
            panels = panels.with_pixel_aperture() if pixel_aperture else panels
            return SliceProjector(general, panels, samples, voxel_offset, support)
    return general


class SliceProjector:
    """See `Projector`. Motion with a density correction is left to the `general` projector."""

    def __init__(
        self, general: Projector, panels: Panels, samples: Grid, voxel_offset: tuple[float, ...], support: Array | None
    ) -> None:
        self.geometry, self.grid, self._general = general.geometry, general.grid, general
        self._panels, self._samples, self._axes = panels, samples, list(panels.axes[:2])
        self._order = [2 - axis for axis in panels.axes]
        self._rows = np.ascontiguousarray(Layout(samples, panels.axes).rows(support), np.int64)
        self._voxel_offset = tuple(float(voxel_offset[axis]) for axis in self._axes)
        self._spacing = np.array(samples.spacing, np.float32)[self._axes, None, None, None]
        self._packed: tuple[Motion, Array] | None = None

    def forward(self, volume: Array, motion: Motion, views: Array) -> Array:
        if motion.tissue:
            return self._general.forward(volume, motion, views)
        return self._project(volume, motion, views, motion.modes[:0], np.zeros((len(views), 1, 0)))[:, 0]

    def linearise(self, volume: Array, motion: Motion, views: Array, fields: Array, mix: Array) -> Array:
        if motion.tissue or not len(fields):
            return self._general.linearise(volume, motion, views, fields, mix)
        return self._project(volume, motion, views, fields, mix)

    def back(self, projections: Array, motion: Motion, views: Array) -> Array:
        def work(setup: kernels.Setup, part: Array) -> Array:
            plane = np.zeros([self.grid.size[axis] + 2 for axis in self._axes], np.float32)
            kernels.back(plane, setup, self._lines(projections[part], views[part]))
            return plane

        plane = np.sum(self._shared(work, motion, views), 0)
        for lines in (plane, plane.T):
            lines[1] += lines[0]
            lines[-2] += lines[-1]
        return plane[1:-1, 1:-1, None].transpose(np.argsort(self._order))

    def gradient(
        self, volume: Array, motion: Motion, views: Array, residuals: Array, wanted: Array | None = None
    ) -> Array:
        if motion.tissue or not len(motion.modes):
            return self._general.gradient(volume, motion, views, residuals, wanted)
        plane = self._plane(volume)

        def work(setup: kernels.Setup, part: Array) -> Array:
            total = np.zeros_like(setup.modes)
            kernels.gradient(plane, setup, self._lines(residuals[part], views[part]), total)
            return total

        dense = np.sum(self._shared(work, motion, views), 0)[..., None].transpose(0, 1, *2 + np.argsort(self._order))
        total = np.zeros_like(motion.modes)
        total[:, self._axes] = resample_transposed(dense / self._spacing, motion.control_grid, self._samples)
        return total

    def _project(self, volume: Array, motion: Motion, views: Array, fields: Array, mix: Array) -> Array:
        plane, packed = self._plane(volume), self._pack(fields, motion.control_grid)

        def work(setup: kernels.Setup, part: Array) -> Array:
            lines = np.zeros((len(part), mix.shape[1], self._panels.shape[0] + 2, kernels.COPIES), np.float32)
            kernels.project(plane, setup, lines, packed, np.ascontiguousarray(mix[part], np.float32))
            sums = self._panels.blank(len(part), mix.shape[1])
            sums[..., 0] = lines[:, :, 1:-1] @ np.ones(kernels.COPIES, np.float32)
            return self._panels.to_images(sums, views[part])

        return np.concatenate(self._shared(work, motion, views))

    def _shared(self, work: Callable[[kernels.Setup, Array], Array], motion: Motion, views: Array) -> list[Array]:
        """`work` for each thread's part of the views."""
        if len(motion) != len(self.geometry):
            raise ValueError(f"the motion has {len(motion)} frames, but the geometry {len(self.geometry)} views")
        if self._packed is None or self._packed[0] is not motion:
            self._packed = motion, self._pack(motion.modes, motion.control_grid)
        modes = self._packed[1]

        def run(part: Array) -> Array:
            by_view = (table[views[part]].astype(np.float32) for table in (motion.amplitudes, self._panels.views))
            return work(kernels.Setup(self._rows, self._voxel_offset, modes, *by_view), part)

        return in_parallel(run, np.array_split(np.arange(len(views)), max(min(thread_count(), len(views)), 1)))

    def _plane(self, volume: Array) -> Array:
        return np.ascontiguousarray(np.pad(volume.transpose(self._order)[..., 0], 1, "edge"), np.float32)

    def _lines(self, images: Array, views: Array) -> Array:
        return np.pad(self._panels.from_images(images, views)[..., 0], ((0, 0), (1, 1)))

    def _pack(self, fields: Array, control_grid: Grid) -> Array:
        """Fields [k, xyz, z, y, x] in mm as [k, ab, a, b] in voxels."""
        if not len(fields):
            return np.zeros((0, 2, *(self.grid.size[axis] for axis in self._axes)), np.float32)
        dense = resample(fields[:, self._axes], control_grid, self._samples) / self._spacing
        return np.ascontiguousarray(dense.transpose(0, 1, *np.add(self._order, 2))[..., 0], np.float32)
