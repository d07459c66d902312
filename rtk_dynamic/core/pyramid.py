"""The projections at a coarser scale."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from .arrays import Array
from .geometry import Geometry, pixel_positions
from .orbit import pixel_size
from .threads import in_parallel

# Both are chosen; no tuning is recorded.
OVERSIZE = 0.4  # pixels by which a bin may be wider than a voxel
LEAST_WEIGHT = 1e-4  # stands for 0 in a harmonic mean


def binning(geometry: Geometry, voxel: float) -> tuple[int, int]:
    """How many (rows, columns) to join so that a pixel at the isocentre is about as large as a voxel."""
    rows, columns = np.clip(np.floor(voxel / pixel_size(geometry) + OVERSIZE), 1, geometry.shape).astype(int)
    return int(rows), int(columns)


def bin_centres(count: int, factor: int) -> Array:
    """The middles of the bins of `binned_geometry` along one side, in pixels."""
    return count % factor // 2 + (factor - 1) / 2 + factor * np.arange(count // factor)


def binned_geometry(geometry: Geometry, factors: tuple[int, int]) -> Geometry:
    """Pixels that do not fill a bin are dropped, equally at both ends."""
    (rows, columns), (down, across) = geometry.shape, factors
    first = pixel_positions(geometry, bin_centres(rows, down)[0], bin_centres(columns, across)[0])
    return replace(
        geometry,
        first_pixel=first,
        column_step=geometry.column_step * across,
        row_step=geometry.row_step * down,
        shape=(rows // down, columns // across),
    )


def binned_projections(
    projections: Array, factors: tuple[int, int], blur: float = 0.0, of: Callable[[Array], Array] = np.asarray
) -> Array:
    """Means over bins, after a Gaussian filter whose standard deviation is `blur` bins; `of` a function, if given."""
    if factors == (1, 1) and not blur:
        return of(projections).astype(np.float32, copy=False)
    down, across = (_bin_matrix(n, factor, blur) for n, factor in zip(projections.shape[1:], factors, strict=True))
    chunks = np.array_split(projections, -(-len(projections) // 32))
    return np.concatenate(in_parallel(lambda chunk: down @ of(chunk) @ across.T, chunks))


def binned_weights(weights: Array, factors: tuple[int, int], blur: float = 0.0) -> Array:
    """The weights of `binned_projections`. Variances add up, so the mean is harmonic, and a bad ray spoils its bin."""
    if factors == (1, 1) and not blur:
        return weights
    return 1 / binned_projections(weights, factors, blur, lambda some: 1 / np.maximum(some, np.float32(LEAST_WEIGHT)))


def _bin_matrix(count: int, factor: int, blur: float) -> Array:
    smooth = ndimage.gaussian_filter1d(np.eye(count), blur * factor, axis=0, mode="nearest") if blur else np.eye(count)
    kept = smooth[count % factor // 2 :][: count // factor * factor]
    return kept.reshape(-1, factor, count).mean(1).astype(np.float32)
