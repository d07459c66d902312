"""Glare: light and X-rays that spread within the panel (Poludniowski et al. 2011)."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from rtk_dynamic.core.arrays import Array

# In mm on the panel. A panel's own width is unknown, so its tail is a mixture of these, chosen to span the likely ones.
WIDTHS = (10.0, 30.0, 90.0)


def tail(shape: tuple[int, ...], pitch: Array, width: float) -> Array:
    """(1 + r²/b²)^−1.5 / (2π b²), integrated over each pixel of a periodic image with its centre at [0, 0]."""
    down, across = (fft.fftfreq(count, 1 / count) * step for count, step in zip(shape, pitch, strict=True))

    def corner(y: Array, x: Array) -> Array:
        y = y[:, None]
        return np.arctan(x * y / (width * np.sqrt(width**2 + x**2 + y**2))) / (2 * np.pi)

    signs = ((1, 1), (1, -1), (-1, 1), (-1, -1))
    return np.sum([i * j * corner(down + i * pitch[0] / 2, across + j * pitch[1] / 2) for i, j in signs], 0)


def glare(images: Array, pitch: Array, fractions: Sequence[float]) -> Array:
    """What the tails add to images [frame, row, column] of `pitch` mm (row, column). Each width has its fraction."""
    rows, columns = images.shape[1:]
    padded = (fft.next_fast_len(2 * rows), fft.next_fast_len(2 * columns))
    spread = np.sum(
        [fraction * tail(padded, pitch, width) for fraction, width in zip(fractions, WIDTHS, strict=True)], 0
    )
    transfer = fft.rfft2(spread).real.astype(np.float32)
    return fft.irfft2(fft.rfft2(images, padded) * transfer, padded)[:, :rows, :columns]
