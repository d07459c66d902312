"""The fused projector: it prepares the kernels' arguments and shares the work between threads."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from math import prod

import numpy as np

from ...arrays import Array
from ...geometry import Geometry
from ...grid import Grid
from ...motion.model import Motion
from ...threads import in_parallel, thread_count
from . import kernels
from .footprint import MARGIN
from .lanes import LANES
from .layout import Layout
from .panels import Panels, upright_panels
from .sampling import CELL_FIELDS, PARTS

# A batch of views shares the work on the modes, but its panels should stay in the cache while all columns pass.
VIEWS_AT_ONCE, PANEL_BYTES_AT_ONCE = 32, 2**23


class FusedProjector:
    """See `Projector`."""

    def __init__(
        self, geometry: Geometry, grid: Grid, stagger: tuple[float, ...] = (0, 0, 0), support: Array | None = None
    ) -> None:
        self.geometry, self.grid, self._stagger = geometry, grid, stagger
        self._samples = Grid(grid.size, grid.spacing, grid.origin + np.multiply(stagger, grid.spacing))
        self._groups = upright_panels(geometry, self._samples)
        self._rows = {panels.axes: Layout(self._samples, panels.axes).rows(support) for panels in self._groups}
        self._packed: dict[tuple[int, ...], tuple[Motion, Array, Array]] = {}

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
            packed = job.layout.pack(fields.astype(np.float32, copy=False), motion.lattice)
            job.linearise(volume, packed, np.ascontiguousarray(mix, np.float32), images)
        return images

    def gradient(self, volume: Array, motion: Motion, views: Array, residuals: Array) -> Array:
        total = np.zeros_like(motion.modes)
        for job in self._jobs(motion, views):
            total += job.layout.unpack(job.gradient(volume, residuals), motion.lattice)
        return total

    def _jobs(self, motion: Motion, views: Array) -> Iterator["_Job"]:
        if len(motion) != len(self.geometry):
            raise ValueError(f"the motion has {len(motion)} frames, but the geometry {len(self.geometry)} views")
        for panels in self._groups:
            places = np.flatnonzero(np.isin(views, panels.members))
            if not len(places):
                continue
            layout = Layout(self._samples, panels.axes)
            # Ordered subsets call many times with one motion.
            if self._packed.get(panels.axes, (None,))[0] is not motion:
                modes = layout.pack(motion.modes, motion.lattice)
                self._packed[panels.axes] = motion, modes, np.abs(modes[:, :, :, 0]).max((0, 1, 3))
            _, modes, reaches = self._packed[panels.axes]
            rows = np.searchsorted(panels.members, views[places])
            node_a, node_b = layout.nodes(motion.lattice)
            setup = kernels.Setup(
                layout.box,
                self._rows[panels.axes],
                tuple(float(self._stagger[axis]) for axis in panels.axes),
                float(motion.tissue),
                modes,
                node_a,
                node_b,
                motion.amplitudes[views[places]].astype(np.float32),
                panels.views[rows],
                panels.shape[1],
            )
            yield _Job(layout, panels, setup, places, rows, reaches)


@dataclass(frozen=True, eq=False)
class _Job:
    """One call's views within one group of panels: `places` in the caller's list, `rows` in the group's."""

    layout: Layout
    panels: Panels
    setup: kernels.Setup
    places: Array
    rows: Array
    reaches: Array  # each mode's largest displacement along a, in voxels

    def forward(self, volume: Array, images: Array) -> None:
        buffer = self.layout.pad(volume)

        def work(batch: Array) -> None:
            sums = self.panels.blank(len(batch))
            kernels.forward(buffer, self._setup(batch), self._scratch(), sums)
            images[self.places[batch]] = self.panels.to_images(sums[:, None], self.rows[batch])[:, 0]

        in_parallel(work, self._batches(thread_count()))

    def linearise(self, volume: Array, fields: Array, mix: Array, images: Array) -> None:
        buffer, changes = self.layout.pad(volume), mix.shape[1]

        def work(batch: Array) -> None:
            sums, scratch = self.panels.blank(len(batch), changes), self._scratch(changes, fields.shape[2])
            kernels.linearise(buffer, self._setup(batch), scratch, sums, fields, mix[self.places[batch]])
            images[self.places[batch]] = self.panels.to_images(sums, self.rows[batch])

        in_parallel(work, self._batches(thread_count(), changes))

    def gradient(self, volume: Array, residuals: Array) -> Array:
        buffer, threads = self.layout.pad(volume), thread_count()
        batches = self._batches(threads)

        def work(share: list[Array]) -> Array:
            total = np.zeros_like(self.setup.modes)
            for batch in share:
                scratch = self._scratch(fields=total.shape[2])
                kernels.gradient(buffer, self._setup(batch), scratch, self._upright(residuals, batch), total)
            return total

        return reduce(np.add, in_parallel(work, [batches[k::threads] for k in range(min(threads, len(batches)))]))

    def back(self, images: Array) -> Array:
        buffer, slabs = self.layout.blank(), self._slabs()
        for batch in self._batches(1):
            shares = np.array_split(batch, min(thread_count(), len(batch)))
            panels = np.concatenate(in_parallel(partial(self._upright, images), shares))
            work = partial(self._back_through, buffer, self._setup(batch), panels)
            # Every second slab at a time: two that run together then never write to the same voxel.
            in_parallel(work, slabs[::2])
            in_parallel(work, slabs[1::2])
        return self.layout.fold(buffer)

    def _back_through(self, buffer: Array, setup: kernels.Setup, panels: Array, slab: tuple[int, int]) -> None:
        kernels.back(buffer, setup, self._scratch(), panels, *slab)

    def _slabs(self) -> list[tuple[int, int]]:
        """Ranges of a, each thicker than what its two neighbours can reach into it."""
        box = self.setup.box
        farthest = (np.abs(self.setup.amplitudes) @ self.reaches).max()
        thickness = 2 * np.ceil(farthest + abs(self.setup.stagger[0])) + 2 + 2 * np.ceil((LANES + 1) / box.slab)
        count = int(np.clip(box.na // thickness, 1, 8 * thread_count()))
        if count > 2 * thread_count():
            count -= count % (2 * thread_count())
        return list(pairwise(int(edge) for edge in np.linspace(0, box.na, count + 1)))

    def _batches(self, threads: int, changes: int = 1) -> list[Array]:
        """The views in equal batches, the same number for each thread."""
        size = max(PANEL_BYTES_AT_ONCE // (4 * changes * prod(self.panels.shape)), 1)
        count = threads * -(-len(self.rows) // (threads * min(size, VIEWS_AT_ONCE)))
        return np.array_split(np.arange(len(self.rows)), min(count, len(self.rows)))

    def _setup(self, batch: Array) -> kernels.Setup:
        return self.setup._replace(amplitudes=self.setup.amplitudes[batch], views=self.setup.views[batch])

    def _upright(self, images: Array, batch: Array) -> Array:
        return self.panels.from_images(images[self.places[batch]], self.rows[batch])

    def _scratch(self, columns: int = 1, fields: int = 0) -> kernels.Scratch:
        height, modes = self.layout.height, self.setup.modes.shape[2]
        shapes = (
            (columns, height + 2 * MARGIN),
            (1, self.panels.shape[1] + LANES + 2 * MARGIN),
            (1, CELL_FIELDS * height),
            (modes, PARTS * height),
            (fields, PARTS * height),
        )
        return kernels.Scratch(*(np.zeros(shape, np.float32) for shape in shapes))
