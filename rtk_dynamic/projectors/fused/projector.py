"""The fused projector: it prepares the kernels' arguments and shares the work between threads."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import product
from math import ceil, prod
from operator import iadd

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.threads import in_parallel, thread_count, thread_runs
from rtk_dynamic.motion.model import Motion

from . import kernels
from .lanes import LANES, aligned_zeros
from .layout import Layout
from .packing import pack, unpack
from .panels import Panels, upright_panels
from .scratch import Scratch, scratch_for
from .sharing import Columns, columns_near, nodes_under

# A batch of views shares the work on the modes, but its panels should stay in the cache while all columns pass.
VIEWS_AT_ONCE, PANEL_BYTES_AT_ONCE = 64, 2**23
# Threads project back into copies of a volume of up to so many voxels, which is quicker than taking turns at tiles.
SMALL_VOLUME, MOST_COPIES = 2**20, 8


class FusedProjector:
    """See `Projector`, and `footprint` for the `pixel_aperture`."""

    def __init__(
        self,
        geometry: Geometry,
        grid: Grid,
        voxel_offset: tuple[float, ...] = (0, 0, 0),
        support: Array | None = None,
        *,
        pixel_aperture: bool = False,
    ) -> None:
        self.geometry, self.grid, self._voxel_offset = geometry, grid, voxel_offset
        self._samples = Grid(grid.size, grid.spacing, grid.origin + np.multiply(voxel_offset, grid.spacing))
        self._groups = upright_panels(geometry, self._samples)
        if pixel_aperture:
            self._groups = [panels.with_pixel_aperture() for panels in self._groups]
        self._columns = [Columns(Layout(self._samples, panels.axes).columns(support)) for panels in self._groups]
        self._packed: dict[tuple[int, ...], _Packed] = {}

    def forward(self, volume: Array, motion: Motion, views: Array) -> Array:
        images = np.zeros((len(views), *self.geometry.shape), np.float32)
        for job in self._jobs(motion, views):
            job.forward(volume, images)
        return images

    def back(self, projections: Array, motion: Motion, views: Array) -> Array:
        return reduce(np.add, (job.back(projections) for job in self._jobs(motion, views)))

    def linearise(self, volume: Array, motion: Motion, views: Array, fields: Array, mix: Array) -> Array:
        images = np.zeros((len(views), mix.shape[1], *self.geometry.shape), np.float32)
        for job in self._jobs(motion, views):
            own = _same_memory(fields, motion.modes)
            packed = job.setup.modes if own else pack(job.layout, fields, motion.control_grid)
            job.linearise(volume, packed, np.ascontiguousarray(mix, np.float32), images)
        return images

    def gradient(
        self, volume: Array, motion: Motion, views: Array, residuals: Array, wanted: Array | None = None
    ) -> Array:
        jobs = self._jobs(motion, views)
        parts = (unpack(job.layout, job.gradient(volume, residuals, wanted), motion.control_grid) for job in jobs)
        return reduce(np.add, parts) if len(views) else np.zeros_like(motion.modes)

    def _jobs(self, motion: Motion, views: Array) -> Iterator["_Job"]:
        if len(motion) != len(self.geometry):
            raise ValueError(f"the motion has {len(motion)} frames, but the geometry {len(self.geometry)} views")
        for panels, columns in zip(self._groups, self._columns, strict=True):
            rows = np.minimum(np.searchsorted(panels.members, views), len(panels.members) - 1)
            places = np.flatnonzero(panels.members[rows] == views)
            if not len(places):
                continue
            layout = Layout(self._samples, panels.axes)
            packed = self._packed.get(panels.axes)
            if packed is None or not packed.holds(motion):
                packed = self._packed[panels.axes] = _Packed(layout, motion)
            setup = kernels.Setup(
                layout.box,
                tuple(float(self._voxel_offset[axis]) for axis in panels.axes),
                float(motion.tissue),
                packed.modes,
                packed.node_a,
                packed.node_b,
                motion.amplitudes[views[places]].astype(np.float32),
                panels.views[rows[places]],
                panels.shape[1],
            )
            yield _Job(layout, panels, setup, columns, places, rows[places], packed)


class _Packed:
    """A motion's modes for the kernels. Ordered subsets and trials of other amplitudes use them many times."""

    def __init__(self, layout: Layout, motion: Motion) -> None:
        self._layout, self._motion = layout, motion
        self.node_a, self.node_b, _ = layout.nodes(motion.control_grid)

    @cached_property
    def modes(self) -> Array:
        """Made on first use, when the packing that they replace has given up its memory."""
        return pack(self._layout, self._motion.modes, self._motion.control_grid)

    def holds(self, motion: Motion) -> bool:
        return _same_memory(motion.modes, self._motion.modes) and motion.control_grid == self._motion.control_grid

    @cached_property
    def reaches(self) -> Array:
        """The largest displacements in voxels, [mode, ab]."""
        across, modes = self._layout.axes[:2], self._motion.modes
        farthest = [[max(mode[axis].max(), -mode[axis].min()) for axis in across] for mode in modes]
        return np.reshape(farthest, (-1, 2)) / np.take(self._layout.samples.spacing, across)


def _same_memory(first: Array, second: Array) -> bool:
    return first.__array_interface__ == second.__array_interface__


@dataclass(frozen=True, eq=False)
class _Job:
    """One call's views within one group of panels: `places` in the caller's list, `rows` in the group's."""

    layout: Layout
    panels: Panels
    setup: kernels.Setup
    columns: Columns
    places: Array
    rows: Array
    packed: _Packed

    def forward(self, volume: Array, images: Array) -> None:
        buffer = self.layout.pad(volume)

        def project(batch: Array, columns: Array, sums: Array) -> None:
            kernels.forward(buffer, self._setup(batch), columns, self._scratch(), sums)

        self._project(project, images[:, None])

    def linearise(self, volume: Array, fields: Array, mix: Array, images: Array) -> None:
        buffer = self.layout.pad(volume)

        def project(batch: Array, columns: Array, sums: Array) -> None:
            scratch, weights = self._scratch(fields.shape[3]), mix[self.places[batch]]
            kernels.linearise(buffer, self._setup(batch), columns, scratch, sums, fields, weights)

        self._project(project, images)

    def gradient(self, volume: Array, residuals: Array, wanted: Array | None) -> Array:
        columns = self.columns.all
        if wanted is not None:
            columns = columns_near(self.layout.seen_along_c(wanted), columns, self.setup.node_a, self.setup.node_b)
        buffer, batches, total = self.layout.pad(volume), self._batches(1), aligned_zeros(self.setup.modes.shape)
        setups = [self._setup(batch) for batch in batches]
        panels = in_parallel(partial(self._upright, residuals), batches)

        def work(columns: Array) -> tuple[tuple[slice, slice], Array]:
            nodes = nodes_under(columns, self.setup.node_a, self.setup.node_b)
            part, scratch = aligned_zeros(total[nodes].shape), self._scratch(total.shape[3])
            for setup, upright in zip(setups, panels, strict=True):
                kernels.gradient(buffer, setup, columns, scratch, upright, part, (nodes[0].start, nodes[1].start))
            return nodes, part

        # More parts than threads, because some parts lie outside most views.
        parts = np.array_split(columns, min(len(self.rows), 4) * thread_count())
        for nodes, part in in_parallel(work, filter(len, parts)):
            total[nodes] += part
        return total

    def back(self, images: Array) -> Array:
        reach = (np.abs(self.setup.amplitudes) @ self.packed.reaches).max(0) + np.abs(self.setup.voxel_offset[:2])
        buffers = [self.layout.blank()]
        if buffers[0].size <= SMALL_VOLUME:
            buffers += [self.layout.blank() for _ in range(min(thread_count(), MOST_COPIES) - 1)]
            rounds = [list(zip(buffers, self.columns.dealt(len(buffers)), strict=True))]
        else:
            rounds = [[(buffers[0], tile) for tile in tiles] for tiles in self.columns.rounds(reach, thread_count())]
        for batch in self._batches(1):
            parts = (batch[run] for run in self._thread_runs(len(batch)))
            panels = np.concatenate(in_parallel(partial(self._upright, images), parts))
            for jobs in rounds:
                in_parallel(partial(self._back_through, self._setup(batch), panels), jobs)
        return self.layout.fold(reduce(iadd, buffers))

    def _project(self, project: Callable[[Array, Array, Array], None], images: Array) -> None:
        """Fill images [view, change, row, column]. Threads part the views if there are enough, or else the columns."""
        changes, threads = images.shape[1], thread_count()
        batches = self._batches(1, changes)
        parts = max(threads // len(batches), 1)

        def summed(batch: Array, columns: Array) -> Array:
            sums = self.panels.blank(len(batch), changes)
            project(batch, columns, sums)
            return sums

        def keep(batch: Array, *sums: Array) -> None:
            images[self.places[batch]] = self.panels.to_images(reduce(np.add, sums), self.rows[batch])

        if parts == 1:
            in_parallel(lambda batch: keep(batch, summed(batch, self.columns.all)), self._batches(threads, changes))
            return
        sums = in_parallel(lambda job: summed(*job), product(batches, self.columns.dealt(parts)))
        whole = [np.concatenate(sums[part::parts]) if len(batches) > 1 else sums[part] for part in range(parts)]
        rows = (np.arange(run.start, run.stop) for run in self._thread_runs(len(self.rows)))
        in_parallel(lambda some: keep(some, *(each[some] for each in whole)), rows)

    def _back_through(self, setup: kernels.Setup, panels: Array, job: tuple[Array, Array]) -> None:
        buffer, columns = job
        kernels.back(buffer, setup, columns, self._scratch(), panels)

    def _batches(self, threads: int, changes: int = 1) -> list[Array]:
        """The views in equal batches, the same number for each thread."""
        size = max(PANEL_BYTES_AT_ONCE // (4 * changes * prod(self.panels.shape)), 1)
        count = threads * ceil(len(self.rows) / (threads * min(size, VIEWS_AT_ONCE)))
        return np.array_split(np.arange(len(self.rows)), min(count, len(self.rows)))

    def _setup(self, batch: Array) -> kernels.Setup:
        lanes = np.arange(ceil(len(batch) / LANES) * LANES).reshape(-1, LANES)
        views = self.setup.views[batch[lanes % len(batch)]]
        by_lane = np.ascontiguousarray(views.swapaxes(1, 2), np.float32)
        return self.setup._replace(amplitudes=self.setup.amplitudes[batch], views=by_lane)

    def _upright(self, images: Array, batch: Array) -> Array:
        return self.panels.from_images(images[self.places[batch]], self.rows[batch])

    def _scratch(self, fields: int = 0) -> Scratch:
        return scratch_for(self.layout.height, self.panels.shape[1], self.setup.modes.shape[3], fields, VIEWS_AT_ONCE)

    def _thread_runs(self, views: int) -> list[slice]:
        return thread_runs(views, prod(self.panels.shape))
