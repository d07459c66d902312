"""From stored values to line integrals, with dead and saturated pixels repaired."""

from dataclasses import dataclass
from math import ceil, log, sqrt

import numpy as np

from ...arrays import Array

FULL_SCALE = 65536  # the intensity is this minus the stored value
SATURATED, NO_SIGNAL = 1, 65535  # stored values up to the first, and the second, are no measurements
_WATER, _BODY_RADIUS_MM = 0.019, 150
_LOG_INTENSITY = np.log(np.minimum(FULL_SCALE - np.arange(FULL_SCALE), FULL_SCALE - 1))


@dataclass
class Converter:
    """Converts frames, and counts the pixels that it changed. `pitch` is a pixel's width at the isocentre, in mm."""

    i0: float
    pitch: float
    faulty: Array
    repaired: int = 0
    saturated: int = 0

    def __post_init__(self) -> None:
        self._table = (log(self.i0) - _LOG_INTENSITY).astype(np.float32)

    def __call__(self, stored: Array) -> Array:
        """Line integrals [row, column]."""
        values, limit = self._table.take(stored), float(self._table[0])
        if stored.min() > SATURATED and stored.max() < NO_SIGNAL and not self.faulty.any():
            return values
        bright, silent = (stored <= SATURATED) & ~self.faulty, stored == NO_SIGNAL
        air = _silent_air(values, silent, limit)
        values[air] = limit
        dead = (silent & ~air) | self.faulty
        dead |= _hot(values, bright, dead, limit)
        clipped = (bright | air) & ~dead
        _fade_to_air(values, clipped, max(limit, 0), self.pitch)
        _fill(values, dead)
        self.repaired += int(np.count_nonzero(dead))
        self.saturated += int(np.count_nonzero(clipped))
        return values


def faulty_pixels(samples: Array, i0: float, near_axis: Array) -> Array:
    """Pixels [row, column] that are stuck, or have the wrong gain, in frames [frame, row, column] from all round.

    Anatomy moves across the panel as the gantry turns, and a fault does not. Only a marker on the axis of rotation
    stays put too, so the columns `near_axis` are not judged by their gain.
    """
    faulty = np.zeros(samples.shape[1:], bool)
    if len(samples) < 8:
        return faulty
    table = (log(i0) - _LOG_INTENSITY).astype(np.float32)
    constant = samples.min(0) == samples.max(0)
    is_air = np.abs(table[samples[0]]) < 0.02  # constant by right, in simulations without noise
    rows, columns = np.nonzero(constant & (_count(constant, 3) < 20) & (~is_air | (samples[0] <= SATURATED)))
    if len(rows):
        around = np.array([_around(np.where(constant, np.nan, table[frame]), rows, columns, 3) for frame in samples])
        own = samples[0, rows, columns]
        excess = np.median(np.abs(np.nanmedian(around, 2) - table[own]), 0)
        faulty[rows, columns] = excess > np.where(own <= SATURATED, 0.5, 0.05)
    darker, brighter = np.zeros((2, *faulty.shape), np.int16)
    for frame in samples:
        values = table.take(frame)
        padded = np.pad(values, 1, mode="reflect")
        others = [padded[i : i + len(values), j : j + values.shape[1]] for i, j in np.ndindex(3, 3) if (i, j) != (1, 1)]
        darker += values > np.maximum.reduce(others) + 0.1
        brighter += values < np.minimum.reduce(others) - 0.1
    return faulty | ((np.maximum(darker, brighter) >= 0.75 * len(samples)) & ~near_axis)


def _count(mask: Array, reach: int = 1) -> Array:
    """How many pixels are set in the square around each pixel; the border continues outwards."""
    padded, (rows, columns) = np.pad(mask, reach, mode="edge").view(np.uint8), mask.shape
    strips = np.add.reduce([padded[k : k + rows] for k in range(2 * reach + 1)], dtype=np.uint8)
    return np.add.reduce([strips[:, k : k + columns] for k in range(2 * reach + 1)], dtype=np.uint8)


def _around(values: Array, rows: Array, columns: Array, reach: int = 1) -> Array:
    """The squares [pixel, neighbour] around some pixels; the border continues outwards."""
    down, right = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    return values[
        (rows[:, None] + down).clip(0, len(values) - 1), (columns[:, None] + right).clip(0, values.shape[1] - 1)
    ]


def _hot(values: Array, bright: Array, dead: Array, limit: float) -> Array:
    """Saturated specks and thin lines amid pixels that are far from saturation."""
    hot = bright & (_count(bright) <= 3)
    rows, columns = np.divmod(np.flatnonzero(hot), hot.shape[1])
    neighbours = np.where(_around(bright | dead, rows, columns), np.inf, _around(values, rows, columns))
    hot[rows, columns] = neighbours.min(1) > limit + 0.3
    return hot


def _silent_air(values: Array, silent: Array, limit: float) -> Array:
    """Areas without signal that reach the border and have a bright rim. RTK takes every such pixel for air."""
    if np.count_nonzero(silent) < 9 or not (core := _count(silent) == 9).any():
        return np.zeros_like(silent)
    from scipy import ndimage

    labels, count = ndimage.label(silent & (_count(core) > 0))
    beside = ndimage.maximum_filter(labels, 3)[~silent]
    rim = np.bincount(beside, values[~silent], count + 1) / np.maximum(np.bincount(beside, minlength=count + 1), 1)
    outer = np.unique(np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]]))
    return np.isin(labels, outer[(outer > 0) & (rim[outer] < max(limit, 0) + 2.5)])


def _fade_to_air(values: Array, clipped: Array, limit: float, pitch: float) -> None:
    """A saturated ray's line integral is between 0 and `limit`. Let it fall as at the edge of a water cylinder."""
    width = (limit / _WATER) ** 2 / (8 * _BODY_RADIUS_MM)  # the depth at which the cylinder's chord reaches the limit
    for step in range(ceil(min(width / pitch, 64))):
        values[clipped] = limit * sqrt(max(1 - (step + 0.5) * pitch / width, 0))
        clipped = _count(clipped) == 9
    values[clipped] = 0


def _fill(values: Array, dead: Array) -> None:
    """Give dead pixels the mean of their live neighbours, from the rim of each patch inwards."""
    dead = dead.copy()
    while dead.any() and not dead.all():
        rows, columns = np.divmod(np.flatnonzero(dead & (_count(dead) < 9)), dead.shape[1])
        live = ~_around(dead, rows, columns)
        values[rows, columns] = (_around(values, rows, columns) * live).sum(1) / live.sum(1)
        dead[rows, columns] = False
