"""How far each point of the reference state moves, and how sure that is."""

from dataclasses import dataclass

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid, resample
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.motion.uncertainty import checked_uncertainty, deviation_map
from rtk_dynamic.pipeline.result import Result

from .packing import thinned

MOST_NODES, MOST_NODE_FRAMES = 4e5, 2e8  # these bound the page's size, and the time to find the amplitudes


@dataclass(frozen=True, eq=False)
class Map:
    """Lengths [z, y, x] in mm on `grid`, with their median and their 99th percentile in the body."""

    grid: Grid
    values: Array
    usual: float
    high: float


def amplitude_map(result: Result, faintest: float) -> Map:
    """The body is what attenuates more than `faintest` per mm."""
    grid = thinned(result.grid, min(MOST_NODES, MOST_NODE_FRAMES / len(result.motion)))
    return _summarised(grid, motion_range(result.motion, grid), result, faintest)


def uncertainty_map(result: Result, faintest: float) -> Map | None:
    """`Result.uncertainty_map` on the nodes between which it is interpolated."""
    if result.uncertainty is None:
        return None
    uncertainty = checked_uncertainty(result.uncertainty, result.motion)
    nodes = uncertainty.control_grid
    grid = nodes if nodes.count <= MOST_NODES else thinned(result.grid, MOST_NODES)
    return _summarised(grid, deviation_map(uncertainty, result.motion, grid), result, faintest)


def motion_range(motion: Motion, grid: Grid) -> Array:
    """For each point [z, y, x], the diagonal in mm of the box that holds all its displacements."""
    modes = resample(motion.modes, motion.control_grid, grid).reshape(len(motion.modes), -1)
    amplitudes = motion.amplitudes.astype(np.float32)
    pieces = np.array_split(modes, modes.shape[1] * len(motion) // 500_000 + 1, axis=1)  # that stay in the cache
    sides = np.concatenate([np.ptp(amplitudes @ piece, axis=0) for piece in pieces])
    return np.linalg.norm(sides.reshape(3, *grid.shape), axis=0)


def _summarised(grid: Grid, values: Array, result: Result, faintest: float) -> Map:
    samples = thinned(result.grid, MOST_NODES / 4)
    in_body = resample(values, grid, samples)[resample(result.volume, result.grid, samples) > faintest]
    usual, high = np.percentile(in_body if len(in_body) else values, [50, 99])
    return Map(grid, values, float(usual), float(high))
