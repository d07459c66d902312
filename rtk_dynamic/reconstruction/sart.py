"""Motion-compensated SART, ramp-preconditioned and with ordered subsets.

SART is by Andersen and Kak 1984 (doi:10.1016/0161-7346(84)90008-7), and its use with motion is Algorithm 1 of Jailin et
al. 2021 (doi:10.1088/1361-6560/ac309e). Both update the volume after every view. Here a subset of views makes one
update, a ramp filter preconditions its residual, and the true adjoint of the warp carries it back.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import fft, ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry, select
from rtk_dynamic.core.grid import Grid, resample
from rtk_dynamic.core.orbit import orbit_of, pixel_size
from rtk_dynamic.core.threads import in_parallel, in_slabs, thread_runs
from rtk_dynamic.motion.model import Motion, still
from rtk_dynamic.projectors.interface import Backend, Projector

from .weights import half_fan_weights, ray_lengths

# All are chosen with simulated scans in view; no search for the best values is recorded.
SUBSET_SIZE = 16  # views
WARM_SUBSETS, LARGEST_SUBSET = 11, 64  # a warm start saves time with about so many subsets, of at most so many views
HALF_TURN = 0.99 * np.pi  # the least arc for the ramp
COVERAGE_VOXELS = 32  # along each axis; how often a voxel is seen varies slowly
LEAST_COVERAGE = 0.3  # of the best seen voxel's; a voxel that is barely seen must not take huge steps
MOST_SHARPENING, MOST_SHARPENING_PARALLEL = 3, 2  # the largest gains against the projector's blur
MOST_RAYS_KEPT = 2**26  # the scales of more are found anew for each subset, to save a stack of memory


class Sart:
    """Ramp-preconditioned ordered-subset SART: f ← max(0, f + λ C⁻¹ Aᵀ R (p − A f)) for one subset after another.

    A projects through the moved volume. R divides by ray lengths and applies the half-fan weights. C bounds Aᵀ1 for
    every subset.

    Args:
        projector: A, with its geometry and grid.
        backend: Makes the coarse projector that finds C.
        support: A mask [z, y, x] outside which the volume stays empty.
        weights: [view, row, column], at most 1. They lessen a ray's part in R and C.
        subset_size: About how many views make one update.
        ramp: R also raises the fine detail, which the views of a subset do not share, so that a large subset converges
            like that many single views. This needs an arc of 180° or more, and is left out otherwise.
        sharp: R also makes up for the projector's blur, so that the finest detail needs one or two passes and not
            five. It is not meant for many passes.
        warm: The start is a good volume already. Larger subsets then do as well, and update it less often.
    """

    def __init__(
        self,
        projector: Projector,
        backend: Backend,
        *,
        support: Array | None = None,
        weights: Array | None = None,
        subset_size: int = SUBSET_SIZE,
        ramp: bool = True,
        sharp: bool = False,
        warm: bool = False,
    ) -> None:
        self.projector, geometry, grid = projector, projector.geometry, projector.grid
        orbit = orbit_of(geometry)
        ramp = ramp and orbit.arc > HALF_TURN
        if warm and ramp:
            subset_size = int(np.clip(len(geometry) // WARM_SUBSETS, subset_size, LARGEST_SUBSET))
        self.subsets = ordered_subsets(len(geometry), subset_size)
        redundancy = half_fan_weights(orbit)
        self._ray_scale: Callable[[Array], Array] = partial(_ray_scale, geometry, grid, redundancy, weights)
        if len(geometry) * np.prod(geometry.shape) <= MOST_RAYS_KEPT:
            self._ray_scale = partial(np.take, self._ray_scale(np.arange(len(geometry))), axis=0)
        first = np.arange(1)
        # In the projector's own memory order, which every later volume inherits.
        self._voxel_scale = np.empty_like(self.projector.back(self._ray_scale(first), still(len(geometry)), first))
        ray_weights = redundancy if weights is None else redundancy * weights
        covered = coverage(backend, geometry, grid, ray_weights, self.subsets)
        self._voxel_scale[...] = (1 if support is None else support) / covered

        self._across = orbit.across
        across, along = orbit.across - 1, 2 - orbit.across  # as axes of one image
        count, pitch = geometry.shape[across], pixel_size(geometry)[across]
        diameter = max(np.multiply(grid.size, grid.spacing))
        ramp_limit = max(min(map(len, self.subsets)) / 2, 1) if ramp else 1
        self._gains = np.clip(fft.rfftfreq(2 * count, pitch) * diameter, 1, ramp_limit).astype(np.float32)
        boosts = nyquist_gains(geometry, grid) if sharp else np.ones(2)
        self._gains *= 1 + (boosts[across] - 1) * np.sin(np.pi * fft.rfftfreq(2 * count)) ** 2
        self._along_axis = np.float32(boosts[along] - 1) / 4 * np.array([-1, 2, -1], np.float32)

    def run(
        self,
        projections: Array,
        motion: Motion,
        relaxations: Sequence[float],
        start: Array | None = None,
        *,
        subsets: slice = slice(None),
        positive: bool = True,
        on_progress: Callable[[float], None] = lambda done: None,
    ) -> Array:
        """The volume [z, y, x] after one pass over the views for each λ. `on_progress` gets the fraction done."""
        volume = np.zeros_like(self._voxel_scale)
        if start is not None:
            volume[...] = start
            volume *= self._voxel_scale > 0
        steps = [(relaxation, views) for relaxation in relaxations for views in self.subsets[subsets]]
        for done, (relaxation, views) in enumerate(steps, 1):
            weighed = self.projector.forward(volume, motion, views)
            weigh = partial(self._weigh, projections, weighed, views, np.float32(relaxation))
            in_parallel(weigh, thread_runs(len(views), weighed[0].size))
            _advance(volume, self.projector.back(weighed, motion, views), self._voxel_scale, positive)
            on_progress(done / len(steps))
        return volume

    def _weigh(self, projections: Array, images: Array, views: Array, relaxation: np.float32, part: slice) -> None:
        """Turn a part of a subset's images A f into λ R (p − A f)."""
        scale = self._ray_scale(views[part])
        images[part] = relaxation * scale * self._raise_detail(scale * (projections[views[part]] - images[part]))

    def _raise_detail(self, images: Array) -> Array:
        if self._along_axis.any():
            images = images + ndimage.convolve1d(images, self._along_axis, 3 - self._across)
        if self._gains.max() == 1:
            return images
        lines = np.moveaxis(images, self._across, 2)
        count = lines.shape[2]
        return np.moveaxis(fft.irfft(fft.rfft(lines, 2 * count) * self._gains)[..., :count], 2, self._across)


def _ray_scale(geometry: Geometry, grid: Grid, redundancy: Array, weights: Array | None, views: Array) -> Array:
    """√(redundancy × weights / ray length), which R applies before its filter and after it."""
    scale = ray_lengths(select(geometry, views), grid)
    np.maximum(scale, max(grid.spacing), out=scale)
    np.divide(redundancy[views], scale, out=scale)
    if weights is not None:
        scale *= weights[views]
    return np.sqrt(scale, out=scale)


def nyquist_gains(geometry: Geometry, grid: Grid) -> Array:
    """1 / A Aᵀ at the panel's highest frequency, along (rows, columns): what undoes the blur of a voxel's footprint."""
    width, aliases = min(grid.spacing) / pixel_size(geometry)[:, None], np.arange(-20, 20) + 0.5
    response = np.square(np.sinc(width * aliases) * np.sinc(np.maximum(width, 1) * aliases)).sum(1)
    # Parallel rays can all meet the voxels' centres, and are then not blurred at all.
    return np.minimum(1 / response, MOST_SHARPENING_PARALLEL if geometry.parallel else MOST_SHARPENING)


def _advance(volume: Array, update: Array, scale: Array, positive: bool) -> None:
    """volume += scale × update, in place, in slabs as they lie in memory."""
    order = np.argsort(volume.strides)[::-1]
    volume, update, scale = (array.transpose(order) for array in (volume, update, scale))

    def advance(slab: slice) -> None:
        volume[slab] += scale[slab] * update[slab]
        if positive:
            np.maximum(volume[slab], 0, out=volume[slab])

    in_slabs(advance, volume)


def ordered_subsets(count: int, size: int) -> list[Array]:
    """Interleaved subsets of about `size` views, in golden-ratio order so that each differs much from the last."""
    number = -(-count // size)
    golden = np.arange(number) * (np.sqrt(5) - 1) / 2 % 1
    order = np.argsort(np.argsort(golden))
    return [np.arange(first, count, number) for first in order]


def coverage(backend: Backend, geometry: Geometry, grid: Grid, weights: Array, subsets: list[Array]) -> Array:
    """The largest back projection of the ray weights over the subsets, [z, y, x], found on a coarser grid."""
    size = np.minimum(grid.size, COVERAGE_VOXELS)
    spacing = np.multiply(grid.size, grid.spacing) / size
    coarse = Grid(size, spacing, grid.bounds[0] + (spacing - grid.spacing) / 2)
    projector, motion = backend(geometry, coarse), still(len(geometry))
    largest = np.zeros(coarse.shape, np.float32)
    for views in subsets:
        images = np.broadcast_to(weights[views], (len(views), *geometry.shape))
        np.maximum(largest, projector.back(images, motion, views), out=largest)
    # Motion carries voxels into better covered places, so each takes the most of its neighbours.
    largest = np.maximum(ndimage.maximum_filter(largest, 3), max(LEAST_COVERAGE * largest.max(), 1e-12))
    return resample(largest * np.float32(coarse.count / grid.count), coarse, grid)
