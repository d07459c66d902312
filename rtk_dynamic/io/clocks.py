"""Time stamps with glitches in them."""

from bisect import bisect_left

import numpy as np

from rtk_dynamic.core.arrays import Array

_LEAP = 1000  # usual steps by which a first or last stamp may not stand apart; chosen, not tuned


def in_step(stamps: Array) -> Array:
    """A mask of the stamps that belong to every longest rising sequence. NaN stands for a missing one.

    Of two stamps that contradict only each other, nothing tells which is wrong, so neither counts.
    """
    known = np.flatnonzero(np.isfinite(stamps))
    before, after = _rising_lengths(stamps[known]), _rising_lengths(-stamps[known][::-1])[::-1]
    on_a_longest = before + after == before.max(initial=0) + 1
    rivals = np.bincount(before[on_a_longest], minlength=len(known) + 1)
    sound = known[on_a_longest & (rivals[before] == 1)]
    if len(sound) > 3:
        steps = np.diff(stamps[sound])
        leaps = steps[[0, -1]] > max(_LEAP * np.median(steps), steps[1:-1].sum())
        sound = sound[int(leaps[0]) : len(sound) - int(leaps[1])]
    return np.isin(np.arange(len(stamps)), sound)


def _rising_lengths(values: Array) -> Array:
    """The length of the longest rising sequence that ends at each value, by patience sorting."""
    lowest_ends: list[float] = []
    lengths = []
    for value in values.tolist():
        place = bisect_left(lowest_ends, value)
        lowest_ends[place : place + 1] = [value]
        lengths.append(place + 1)
    return np.array(lengths, int)
