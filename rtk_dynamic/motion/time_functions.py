"""The library of time functions σ(t)."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError

SLOPE_SMOOTHING = 1 / 16  # of a cycle, as a Gaussian's standard deviation. Chosen; no tuning is recorded.

# Each takes the gantry angles in radians and the standardised signal.
LIBRARY: dict[str, Callable[[Array, Array], Array]] = {
    "constant": lambda angles, signal: np.ones_like(angles),
    "linear": lambda angles, signal: np.linspace(-1, 1, len(angles)),
    "sine": lambda angles, signal: np.sin(angles),
    "cosine": lambda angles, signal: np.cos(angles),
    "signal": lambda angles, signal: signal,
    "absolute": lambda angles, signal: np.abs(signal),
    "square": lambda angles, signal: signal**2,
    "slope": lambda angles, signal: slope(signal),
}


def period(signal: Array) -> float:
    """The length of a typical cycle in frames, from the signal's mean frequency. It need not be periodic."""
    return float(2 * np.pi * signal.std() / max(np.diff(ndimage.gaussian_filter1d(signal, 1)).std(), 1e-12))


def slope(signal: Array) -> Array:
    """The signal's rate of change for each frame, smoothed over a small part of a cycle."""
    cycle = np.clip(period(signal), 2, len(signal))
    return ndimage.gaussian_filter1d(np.gradient(signal), SLOPE_SMOOTHING * cycle, mode="nearest")


def standardised(values: Array) -> Array:
    """Values [frame, ...] with mean 0 and root mean square 1 over the frames; constant ones become 0."""
    centred = values - values.mean(0)
    return centred / np.maximum(centred.std(0), 1e-12 * np.abs(values).max(0) + 1e-300)


def time_functions(names: Sequence[str], angles: Array, signal: Array) -> Array:
    """The named functions, [frame, function]. All but "constant" are standardised."""
    unknown = [name for name in names if name not in LIBRARY]
    if unknown:
        raise InputError(f"there is no time function {unknown[0]!r}; choose from {', '.join(LIBRARY)}")
    columns = np.zeros((len(angles), len(names)))
    for j, name in enumerate(names):
        values = LIBRARY[name](angles, standardised(signal))
        columns[:, j] = values if name == "constant" else standardised(values)
    return columns


def cosines(clock: Array, cycles: float) -> Array:
    """Those with 0, ½, 1, … and at most so many cycles over the times `clock`, [frame, function]."""
    return np.cos(np.pi * np.outer((clock - clock[0]) / np.ptp(clock), np.arange(round(2 * cycles) + 1)))
