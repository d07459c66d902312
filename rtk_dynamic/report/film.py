"""The scan's clock and its breaths, for the film and the charts."""

from dataclasses import dataclass

import numpy as np

from rtk_dynamic.analysis.path_statistics import time_shares
from rtk_dynamic.analysis.phases import inhale_frames
from rtk_dynamic.core.arrays import Array

FRAMES_A_SECOND, LONGEST_FILM = 5.5, 60  # without times: a linac's usual rate, and the seconds that a film may take


@dataclass(frozen=True, eq=False)
class Clock:
    """Each frame's moment: in seconds after the first if the clock is `timed`, or else the frame's number."""

    moments: Array
    timed: bool

    @property
    def label(self) -> str:
        return "time, s" if self.timed else "frame"

    @property
    def weights(self) -> Array:
        """Each frame's share of the time."""
        return time_shares(self.moments, len(self.moments))

    @property
    def pace(self) -> float:
        """How far the film moves on in a second."""
        return 1.0 if self.timed else max(FRAMES_A_SECOND, len(self.moments) / LONGEST_FILM)


def clock_of(times: Array | None, frames: int) -> Clock:
    if times is not None and (np.diff(times) > 0).all():
        return Clock(np.subtract(times, times[0]), True)
    return Clock(np.arange(frames, dtype=float), False)


def usual_breath(signal: Array) -> tuple[int, int] | None:
    """The first and last frame of the breath whose depth is the median, from inhale to inhale."""
    peaks = inhale_frames(signal)
    if len(peaks) < 2:
        return None
    breath = np.argsort(signal[peaks[:-1]] + signal[peaks[1:]])[(len(peaks) - 1) // 2]
    return int(peaks[breath]), int(peaks[breath + 1]) - 1
