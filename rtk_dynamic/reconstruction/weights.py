"""How much each ray counts, and how much of its noise reaches a voxel."""

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.compiled import kernel
from rtk_dynamic.core.geometry import Geometry, pixel_positions, rays
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.orbit import FULL_TURN, Orbit, pixel_size
from rtk_dynamic.core.threads import in_slabs

END_FADE = 0.15  # of the panel's length along the axis. Chosen; no tuning is recorded.


def half_fan_weights(orbit: Orbit) -> Array:
    """Half-fan redundancy weights for a displaced detector (Wang 2002, doi:10.1118/1.1489043).

    They are shaped like `orbit.distances`, and rise as sin² across the overlap, so that conjugate rays add up to 1.
    Without them, the overlap is corrected twice as often as the rest and shows as a cylinder. Other scans get ones.
    """
    if not orbit.half_fan or orbit.arc < FULL_TURN or orbit.overlap <= 0:
        return np.ones(orbit.distances.shape, np.float32)
    outwards = orbit.distances * np.sign(orbit.distances.mean((1, 2), keepdims=True))
    within_overlap = np.clip(outwards / orbit.overlap, -1, 1)
    return (np.sin(np.pi / 4 * (1 + within_overlap)) ** 2).astype(np.float32)


def end_weights(geometry: Geometry, orbit: Orbit, fraction: float = END_FADE) -> Array:
    """Weights that fall to 0 over a fraction of the panel at either end of the axis, which few views see."""
    count = geometry.shape[2 - orbit.across]
    place = (np.arange(count) + 0.5) / count
    fade = np.sin(np.pi / 2 * np.minimum(np.minimum(place, 1 - place) / fraction, 1)) ** 2
    return np.expand_dims(fade, (0, orbit.across)).astype(np.float32)


def ray_lengths(geometry: Geometry, grid: Grid) -> Array:
    """The length in mm of each ray within reach of a voxel of the grid, [view, row, column]."""
    box = grid.bounds + np.outer([-1, 1], grid.spacing)
    starts = pixel_positions(geometry, 0, 0) if geometry.parallel else geometry.source
    per_view = np.stack([starts, rays(geometry, 0, 0), geometry.row_step, geometry.column_step], 1)
    lengths = np.empty((len(geometry), *geometry.shape), np.float32)
    in_slabs(lambda slab: _cut_rays(per_view[slab], geometry.parallel, box, lengths[slab]), lengths)
    return lengths


@kernel
def _cut_rays(per_view: Array, parallel: bool, box: Array, lengths: Array) -> None:
    """`per_view` is [view, (start, ray, row step, column step), xyz]. Parallel rays differ in their start alone."""
    for view, row, column in np.ndindex(lengths.shape):
        entry, leaving, squared = -np.inf, np.inf, 0.0
        for k in range(3):
            spread = row * per_view[view, 2, k] + column * per_view[view, 3, k]
            start = per_view[view, 0, k] + (spread if parallel else 0.0)
            ray = per_view[view, 1, k] + (0.0 if parallel else spread)
            inverse = 1 / ray if ray else 1e20
            low, high = (box[0, k] - start) * inverse, (box[1, k] - start) * inverse
            entry = max(entry, min(low, high))
            leaving = min(leaving, max(low, high))
            squared += ray * ray
        lengths[view, row, column] = max(leaving - entry, 0.0) * np.sqrt(squared)


def voxel_noise(in_a_ray: float, geometry: Geometry, grid: Grid) -> float:
    """The noise per mm in a voxel of side d, for that of a line integral: σ π / (d √(12 views × pixels on a voxel))."""
    side = min(grid.spacing)
    pixels = np.maximum(side / pixel_size(geometry), 1).prod()
    return float(in_a_ray * np.pi / (side * np.sqrt(12 * len(geometry) * pixels)))
