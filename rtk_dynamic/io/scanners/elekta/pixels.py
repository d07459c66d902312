"""From stored values to line integrals, with dead and saturated pixels repaired."""

from dataclasses import dataclass
from math import log

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.corrections.defects import count_near, fill, squares_around
from rtk_dynamic.corrections.saturation import fade_to_air

FULL_SCALE = 65536  # the intensity is this minus the stored value
SATURATED, NO_SIGNAL = 1, 65535  # stored values up to the first, and the second, are no measurements
_LOG_INTENSITY = np.log(np.minimum(FULL_SCALE - np.arange(FULL_SCALE), FULL_SCALE - 1))

# Line integrals above the panel's limit. Both were chosen, not tuned: no real export was at hand.
_HOT_CONTRAST = 0.3  # a saturated pixel is a hot one if all its live neighbours are this much darker
_BRIGHT_RIM = 2.5  # an area without signal is saturated air if the pixels round it are brighter than this


@dataclass
class Converter:
    """Converts frames, and counts the pixels that it changed. `pitch` is a pixel's width at the isocentre, in mm."""

    i0: float
    pitch: float
    faulty: Array
    repaired: int = 0
    saturated: int = 0
    silent: int = 0  # of the saturated, those that had no signal and were taken for air

    def __post_init__(self) -> None:
        self._table = line_integrals(np.arange(FULL_SCALE), self.i0)

    @property
    def limit(self) -> float:
        """The line integral at which the panel saturates."""
        return float(self._table[0])

    def __call__(self, stored: Array) -> Array:
        """Line integrals [row, column]."""
        values, limit = self._table.take(stored), self.limit
        if stored.min() > SATURATED and stored.max() < NO_SIGNAL and not self.faulty.any():
            return values
        bright, silent = (stored <= SATURATED) & ~self.faulty, stored == NO_SIGNAL
        air = _silent_air(values, silent, limit)
        values[air] = limit
        dead = (silent & ~air) | self.faulty
        dead |= _hot(values, bright, dead, limit)
        clipped = (bright | air) & ~dead
        fade_to_air(values, clipped, max(limit, 0), self.pitch)
        fill(values, dead)
        self.repaired += int(np.count_nonzero(dead))
        self.saturated += int(np.count_nonzero(clipped))
        self.silent += int(np.count_nonzero(air & clipped))
        return values


def line_integrals(stored: Array, i0: float) -> Array:
    """ln(I0 / I), with nothing repaired."""
    return (log(i0) - _LOG_INTENSITY).astype(np.float32).take(stored)


def _hot(values: Array, bright: Array, dead: Array, limit: float) -> Array:
    """Saturated specks and thin lines amid pixels that are far from saturation."""
    hot = bright & (count_near(bright) <= 3)
    rows, columns = np.divmod(np.flatnonzero(hot), hot.shape[1])
    neighbours = np.where(squares_around(bright | dead, rows, columns), np.inf, squares_around(values, rows, columns))
    hot[rows, columns] = neighbours.min(1) > limit + _HOT_CONTRAST
    return hot


def _silent_air(values: Array, silent: Array, limit: float) -> Array:
    """Areas without signal that reach the border and have a bright rim. RTK takes every such pixel for air."""
    if np.count_nonzero(silent) < 9 or not (core := count_near(silent) == 9).any():
        return np.zeros_like(silent)
    from scipy import ndimage

    labels, count = ndimage.label(silent & (count_near(core) > 0))
    beside = ndimage.maximum_filter(labels, 3)[~silent]
    rim_pixels = np.bincount(beside, minlength=count + 1)
    rim_means = np.bincount(beside, values[~silent], count + 1) / np.maximum(rim_pixels, 1)
    at_border = np.unique(np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]]))
    at_border = at_border[at_border > 0]
    return np.isin(labels, at_border[rim_means[at_border] < max(limit, 0) + _BRIGHT_RIM])
