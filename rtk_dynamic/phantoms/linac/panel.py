"""What the flat panel does to the signal: glare, lag, and gains that drift."""

import numpy as np
from scipy.signal import fftconvolve

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry

TRAP_SECONDS, TRAP_FRACTIONS = np.array([0.3, 2.0, 12.0]), np.array([0.55, 0.3, 0.15])
WARMING_SECONDS = 15.0


def with_glare(images: Array, view: Geometry, fraction: float, width: float) -> Array:
    """Images [image, row, column] under (1 − a) δ + a / (2πb²) (1 + r²/b²)^−1.5, with a = fraction and b = width in
    mm."""
    if not fraction:
        return images
    y, x = (
        (np.arange(2 * count) - count + 0.5) * np.linalg.norm(step) / width
        for count, step in zip(view.shape, (view.row_step[0], view.column_step[0]), strict=True)
    )
    # The tail's integral up to each pixel corner, so that pixels may be wider than the kernel.
    integral = np.arctan(y[:, None] * x / np.sqrt(1 + y[:, None] ** 2 + x**2)) / (2 * np.pi)
    tail = np.diff(np.diff(integral, axis=0), axis=1)
    return (1 - fraction) * images + fraction * fftconvolve(images, tail[None], "same", axes=(1, 2))


def add_lag(frames: Array, times: Array, lag: float) -> None:
    """Delay a fraction of frames [frame, row, column] in place, through traps that start empty.

    A steady signal is unchanged once the traps are full, and `lag` of it remains in the first frame after it ends.
    """
    traps = np.zeros((len(TRAP_SECONDS), *frames.shape[1:]), np.float32)
    for frame, seconds in zip(frames, np.diff(times, append=times[-1]), strict=True):
        released = np.tensordot(TRAP_FRACTIONS, traps, 1)
        traps -= np.expm1(-seconds / TRAP_SECONDS)[:, None, None] * (frame - traps)
        frame += lag * (released - frame)


def stale_gains(shape: tuple[int, int], deviation: float, random: np.random.Generator) -> Array:
    """Each pixel's gain [row, column] over that in the flood field. Half the variance is its column's amplifier's."""
    return np.exp(deviation * (random.normal(size=shape) + random.normal(size=shape[1])) / np.sqrt(2))


def gains(times: Array, warming: float) -> Array:
    """The gain in each frame over the cold gain of the first."""
    return 1 - warming * np.expm1((times[0] - times) / WARMING_SECONDS)
