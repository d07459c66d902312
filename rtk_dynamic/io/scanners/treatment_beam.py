"""Frames that were taken with the treatment beam on, whose scatter adds to the panel's signal."""

from collections.abc import Mapping

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.corrections.saturation import saturated_rays

BEAM_ON = "treatment beam on"

# These were chosen, not tuned: no such export was at hand.
_BRIEF_FRAMES, _BRIEF_DEGREES = 2, 5.0  # a run within either leaves no gap that matters
_SMOOTH = 8  # scatter is taken to vary little over this part of the panel's width
_LEAST_LEFT = 0.05  # of a pixel's signal


def brief_bursts(beam_on: Mapping[int, bool], degrees: Mapping[int, float]) -> dict[int, str]:
    """The frames, by number, that are better dropped: short runs, as long as half of the scan remains."""
    numbers = np.array(list(beam_on))
    turned = np.unwrap([degrees[number] for number in numbers], period=360)
    runs = _runs(np.array(list(beam_on.values())))
    brief = [run for run in runs if len(run) <= _BRIEF_FRAMES or np.ptp(turned[run]) <= _BRIEF_DEGREES]
    lost = [int(number) for run in brief for number in numbers[run]]
    return dict.fromkeys(lost, BEAM_ON) if 2 * len(lost) <= len(numbers) else {}


def remove_scatter(
    integrals: Array, beam_on: Array, saturation: float | None, marked: Array | None = None
) -> list[str]:
    """Subtract it in place from line integrals [frame, row, column], and return a warning.

    Neighbouring frames show nearly the same anatomy, so the step in the signal at each end of a run is the scatter.
    Saturated rays stay as they are; see `saturated_rays` for the last two arguments.
    """
    if not beam_on.any():
        return []
    count = f"{beam_on.sum()} frames were taken with the treatment beam on"
    if beam_on.all():
        return [f"{count}, and no frame without it shows how much scatter that adds; attenuation may be too low"]
    for run in _runs(beam_on):
        ends = [(inner, inner + side) for inner, side in ((run[0], -1), (run[-1], 1))]
        steps = [_step(integrals[inner], integrals[outer]) for inner, outer in ends if 0 <= outer < len(integrals)]
        for view, along in zip(run, np.linspace(0, 1, len(run)), strict=True):
            signal = np.exp(-integrals[view])
            primary = np.maximum(signal - (1 - along) * steps[0] - along * steps[-1], _LEAST_LEFT * signal)
            clipped = saturated_rays(integrals[view], saturation, None if marked is None else marked[view])
            np.copyto(integrals[view], -np.log(primary), where=~clipped)
    return [f"{count}; its scatter was estimated where the beam went on or off, and subtracted"]


def _step(on: Array, off: Array) -> Array:
    """The added signal [column], in units of that in air."""
    from scipy import ndimage

    by_column = np.median(np.exp(-on) - np.exp(-off), 0)
    return np.maximum(ndimage.median_filter(by_column, len(by_column) // _SMOOTH | 1, mode="mirror"), 0)


def _runs(flags: Array) -> list[Array]:
    places = np.flatnonzero(flags)
    return np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(places) else []
