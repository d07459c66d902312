"""Breaths in a motion, and the mean breath in phases."""

from dataclasses import replace

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.pipeline.result import Result
from rtk_dynamic.pipeline.upright import expected_head, is_stated, seen_head

_RIPPLE = 0.25  # a peak that stands out by less of the signal's usual range is no breath; chosen, not tuned


def head_direction(result: Result) -> Array:
    """The unit vector [xyz] towards the head: as the files or the user state it, or else as the lungs show it.

    If neither tells, it is the one that was assumed.
    """
    seen = None if is_stated(result) else seen_head(result)
    return expected_head(result) if seen is None else seen


def breathing_amplitude(motion: Motion, long_axis: Array | int) -> Array:
    """The first mode's amplitude [frame], signed to rise as matter moves away from the head.

    `long_axis` is the direction [xyz] of the head, or the number of the axis that points there.
    """
    if not len(motion.modes):
        return np.zeros(len(motion))
    # u leads from the frame back to the reference, so it points to the head at inhale.
    head = np.eye(3)[long_axis] if isinstance(long_axis, int) else long_axis
    return motion.amplitudes[:, 0] * (1 if head @ motion.modes[0].sum((1, 2, 3)) >= 0 else -1)


def inhale_frames(signal: Array) -> Array:
    """The frames at which breaths are deepest."""
    from scipy.signal import find_peaks  # slow to load

    usual_range = np.ptp(np.percentile(signal, [5, 95]))
    return find_peaks(signal, prominence=_RIPPLE * usual_range)[0]


def mean_breath(motion: Motion, phases: int, long_axis: Array | int, times: Array | None = None) -> Motion:
    """A motion with one frame a phase, each the mean over all whole breaths.

    Phase 0 is full inhale, and phase runs evenly in time from there to the next.
    """
    if not 1 <= phases <= 100:
        raise InputError(f"the number of phases must be from 1 to 100, not {phases}")
    peaks = inhale_frames(breathing_amplitude(motion, long_axis))
    if len(peaks) < 2:
        raise InputError("the motion holds no whole breath, so there are no phases; export the volume or one frame")
    clock = _clock(motion, times)
    moments = clock[peaks[:-1]] + np.outer(np.arange(phases) / phases, np.diff(clock[peaks]))
    means = [np.interp(moments, clock, amplitude).mean(1) for amplitude in motion.amplitudes.T]
    return replace(motion, amplitudes=np.stack(means, 1))


def frame_phases(motion: Motion, long_axis: Array | int, times: Array | None = None) -> Array:
    """Each frame's phase in [0, 1), as `mean_breath` counts it. The first and the last breath's lengths continue."""
    peaks = inhale_frames(breathing_amplitude(motion, long_axis))
    if len(peaks) < 2:
        raise InputError("the motion holds no whole breath, so there are no phases")
    clock = _clock(motion, times)
    breath = np.clip(np.searchsorted(peaks, np.arange(len(motion)), "right") - 1, 0, len(peaks) - 2)
    since_inhale, period = clock - clock[peaks[breath]], np.diff(clock[peaks])[breath]
    return since_inhale / period % 1


def _clock(motion: Motion, times: Array | None) -> Array:
    """The frames' times if they rise, or else their numbers."""
    return times if times is not None and (np.diff(times) > 0).all() else np.arange(len(motion))
