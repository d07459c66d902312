"""The figures of a path through time, for each axis."""

from typing import Any

import numpy as np

from rtk_dynamic.core.arrays import Array

from .phases import inhale_frames

_PAUSE = 3  # a frame stands for at most this many usual intervals, since nothing is known of a pause
_STILL = 0.2  # mm; an axis with a smaller standard deviation about its drift gets no period. Chosen, not tuned


def time_shares(times: Array | None, frames: int) -> Array:
    """The share of the scan's time for which each frame stands. Without rising times all are equal."""
    if times is None or not _rise(times):
        return np.full(frames, 1 / frames)
    intervals = np.diff(times)
    intervals = np.minimum(intervals, _PAUSE * np.median(intervals))
    durations = np.append(intervals[0], intervals) + np.append(intervals, intervals[-1])
    return durations / durations.sum()


def path_statistics(centres: Array, times: Array | None) -> dict[str, Any]:
    """Of positions [frame, xyz] in mm. The drift is how far a fitted line moves from the first frame to the last."""
    shares = time_shares(times, len(centres))
    timed = times is not None and _rise(times)
    clock = np.asarray(times) if timed else np.arange(len(centres), dtype=float)
    mean, since_middle = shares @ centres, clock - shares @ clock
    speed = (shares * since_middle) @ centres / (shares @ since_middle**2 or 1)
    about_drift = centres - mean - np.outer(since_middle, speed)
    return {
        "mean_position_mm": mean.tolist(),
        "range_mm": np.ptp(centres, axis=0).tolist(),
        "sd_mm": np.sqrt(shares @ (centres - mean) ** 2).tolist(),
        "drift_mm": (speed * np.ptp(clock)).tolist(),
        "period_s": [_period(signal, clock) if timed else None for signal in about_drift.T],
    }


def _period(signal: Array, times: Array) -> float | None:
    """The mean time between peaks, on the side where they are sharper; None without two whole cycles."""
    if signal.std() < _STILL:
        return None
    peaks = inhale_frames(signal if np.mean(signal**3) >= 0 else -signal)
    return float(np.diff(times[peaks]).mean()) if len(peaks) > 2 else None


def _rise(times: Array) -> bool:
    return len(times) > 1 and bool((np.diff(times) > 0).all())
