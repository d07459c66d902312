"""Arrays as compact text for the page. viewer/fields.js unpacks them."""

import base64
import zlib
from dataclasses import asdict
from typing import Any

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid, covering, resample

MOST_STEPS = 2**28  # so that differences, and their sign, fit into 32 bits


def packed(values: Array, grid: Grid, step: float) -> dict[str, Any]:
    """Values [z, y, x], rounded to multiples of `step`. Neighbours are alike, so their differences compress well."""
    step = max(float(step), float(np.abs(values).max()) / MOST_STEPS)
    codes = np.diff(np.rint(values / step).astype(np.int32).ravel(), prepend=np.int32(0))
    unsigned = np.where(codes < 0, -2 * codes - 1, 2 * codes).astype("<u4")
    places = (int(unsigned.max()).bit_length() + 7) // 8
    # All lowest bytes come first, since the higher ones are mostly zeros.
    by_place = unsigned.view(np.uint8).reshape(-1, 4)[:, :places].T.tobytes()
    compressor = zlib.compressobj(strategy=zlib.Z_RLE)  # noise has no repeats that a slower search could find
    data = base64.b64encode(compressor.compress(by_place) + compressor.flush()).decode()
    return {"packed": True, "grid": asdict(grid), "step": step, "data": data}


def packed_smooth(values: Array, grid: Grid, step: float) -> dict[str, Any]:
    """Within half a step, as `packed`. A coarse base predicts most of a smooth field, and only its misses remain."""
    coarse = covering(grid.bounds, 2 * np.array(grid.spacing))
    base = rounded(resample(values, grid, coarse), step)
    return packed(values - resample(base, coarse, grid), grid, step) | {"base": packed(base, coarse, step)}


def rounded(values: Array, step: float) -> Array:
    return np.rint(values / step) * step


def thinned(grid: Grid, most: float) -> Grid:
    """At most so many voxels that fill the same box. The finest axes are coarsened first."""
    size, spacing = np.array(grid.size), np.array(grid.spacing)
    lengths, corner = size * spacing, grid.origin - spacing / 2
    finest = spacing.min()
    while size.prod() > max(most, 1):
        finest *= 1.02
        size = np.clip(np.floor(lengths / finest), 1, grid.size)
    return grid if tuple(size) == grid.size else Grid(size, lengths / size, corner + lengths / size / 2)
