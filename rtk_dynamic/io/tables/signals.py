"""A breathing signal from a file, at the frames of a scan."""

import warnings
from pathlib import Path

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.io.privacy import PathLike, naming, private_path
from rtk_dynamic.io.text import read_text

from .recordings import Recording, parse_recording

# These were chosen, not tuned: no real recording was at hand.
_LONGEST_GAP_S = 1.0  # a breath can hide in a longer one
_SYNCHRONOUS_S = 0.05  # clocks that differ by less agree
_PULSE_SLACK_S, _PULSE_SLACK = (
    0.5,
    0.01,
)  # the beam's pulse may differ from the scan by these seconds plus this fraction


def read_signal(path: PathLike, scan: Scan, *, start: float | None = None, column: str | int | None = None) -> Array:
    """Read a breathing signal, and match it to the frames of a scan.

    Args:
        path: A table or a Varian RPM file. It has time stamps, or one value for each frame, with or without the frames
            that were dropped in reading.
        scan: The scan. Time stamps need its `times`.
        start: The time, in seconds on the file's clock, at which the scan's first frame was acquired.
        column: The column of the values, by its heading or by its number from 1. "TIME,VALUE" names that of the
            times too.

    Returns:
        One value for each frame, in the file's own unit and sign.

    Examples:
        >>> seconds = np.arange(0, 30, 0.04)
        >>> np.savetxt("belt.csv", np.column_stack([seconds, np.sin(1.5 * seconds)]), header="time signal")
        >>> rtk_dynamic.read_signal("belt.csv", scan, start=2.0).shape
        (48,)
    """
    with naming(path):
        recording = parse_recording(read_text(Path(path)), None if column is None else str(column))
        signal, warning = _signal_at_frames(recording, scan, start)
        if not np.isfinite(signal).all() or np.abs(signal).max() > 1e30:
            raise InputError("its values are too large")
        if len(signal) > 1 and signal.min() == signal.max():
            raise InputError("the signal is constant during the scan")
    steps = np.diff(recording.values)
    if recording.stamps is None and len(steps) > 2 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.01, atol=0):
        warning = "its values rise in equal steps, like a column of times"
    for message in filter(None, (_about_glitches(recording), warning)):
        warnings.warn(f"{private_path(path)}: {message}", stacklevel=2)
    return signal


def _about_glitches(recording: Recording) -> str | None:
    if not (lines := [str(line) for line in recording.glitches]):
        return None
    which = (
        f"line {lines[0]}" if len(lines) == 1 else f"lines {', '.join(lines[:8])}{', ...' if len(lines) > 8 else ''}"
    )
    return f"dropped the time stamp in {which}, which is missing or out of order"


def _signal_at_frames(recording: Recording, scan: Scan, start: float | None) -> tuple[Array, str | None]:
    """The signal, and what had to be assumed."""
    values, stamps, times = recording.values, recording.stamps, scan.times
    dropped = list(scan.facts.get("dropped_frames", ()))
    counts = (len(scan), len(scan) + len(dropped))
    if times is None and recording.all_values is not None and len(recording.all_values) in counts:
        values = recording.all_values  # rows are matched by their order then, so a bad stamp costs none
    one_each = len(values) in counts
    if stamps is not None and one_each and recording.unit is None:
        counts_frames = not (stamps % 1).any() and np.ptp(stamps) < len(scan) + len(dropped)
        stamps = None if counts_frames else stamps
    if stamps is not None and times is not None:
        seconds = stamps * (recording.unit or _unit(stamps, times))
        warning = None
        if start is None:
            start, warning = _start(seconds, recording.beam, times)
        return _interpolated(seconds - start, values, times), warning
    if start is not None:
        lacking = "the scan has none" if times is None else "no column holds plain numbers or clock times for them"
        raise InputError(f"a start time needs time stamps both in the signal and in the scan, but {lacking}")
    if not one_each:
        wanted = f"{len(scan)} frames" + (f" ({len(scan) + len(dropped)} with the dropped ones)" if dropped else "")
        unmatched = " and no times to match the file's time stamps to" if stamps is not None else ""
        raise InputError(f"holds {len(values)} values, but the scan has {wanted}{unmatched}")
    return values if len(values) == len(scan) else np.delete(values, dropped), None


def _unit(stamps: Array, times: Array) -> float:
    """Stamps without a unit are ms if they would last as long as the scan even so, or are too far apart for seconds."""
    step = np.median(np.diff(stamps)) if len(stamps) > 1 else 0
    too_long = np.ptp(stamps) > 100 * np.ptp(times)
    too_far_apart = step > 5 * max(1, np.ptp(times) / len(times))
    return 1e-3 if too_long or too_far_apart else 1


def _start(seconds: Array, beam: Array | None, times: Array) -> tuple[float, str | None]:
    """The file's time at the scan's time zero."""
    duration = times[-1]
    if beam is not None:
        edges = seconds[np.flatnonzero(np.diff(beam)) + 1]
        fits = np.flatnonzero(np.abs(np.diff(edges) - duration) < _PULSE_SLACK_S + _PULSE_SLACK * duration)
        if len(fits) == 1:
            return edges[fits[0]], None
    if seconds[0] < 0:  # only a clock that was set to the scan runs below zero
        return 0.0, None
    on_scan_clock = seconds[0] <= times[0] + _SYNCHRONOUS_S
    start = 0.0 if on_scan_clock else seconds[0]
    spare = seconds[-1] - start - duration
    if spare <= (_LONGEST_GAP_S if on_scan_clock else _SYNCHRONOUS_S):
        return start, None
    return start, f"lasts {spare:.1f} s longer than the scan, and both were taken to start together; see --signal-start"


def _interpolated(seconds: Array, values: Array, times: Array) -> Array:
    step = float(np.median(np.diff(seconds))) if len(seconds) > 1 else 0.0
    slack = min(step, _LONGEST_GAP_S) + 1e-3
    if not (seconds[0] - slack <= times[0] and times[-1] <= seconds[-1] + slack):
        spans = f"{seconds[0]:.1f} to {seconds[-1]:.1f} s, but the scan runs from {times[0]:.1f} to {times[-1]:.1f} s"
        raise InputError(f"covers {spans}")
    after = np.searchsorted(seconds, times).clip(0, len(seconds) - 1)
    before = np.maximum(after - 1, 0)
    sampled = np.minimum(np.abs(times - seconds[before]), np.abs(times - seconds[after])) < 0.01
    gaps = np.where(sampled, 0, seconds[after] - seconds[before])
    if gaps.max() > max(_LONGEST_GAP_S, 1.5 * np.ptp(times) / len(times)):
        raise InputError(
            f"has no samples for {gaps.max():.1f} s, from {seconds[before[gaps.argmax()]]:.1f} s of the scan"
        )
    return np.interp(times, seconds, values)
