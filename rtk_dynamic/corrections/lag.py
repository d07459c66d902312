"""Lag: charge that the panel traps, and gives back in later frames."""

from collections.abc import Sequence

import numpy as np

from rtk_dynamic.core.arrays import Array

# In seconds. A panel's own are unknown, so its decay is a mixture of these, chosen to span one frame to many seconds.
LIFETIMES = (0.2, 1.5, 12.0)


def remove_lag(signal: Array, fractions: Sequence[float], frame_seconds: float) -> None:
    """Undo, in place, y_t = (1 − Σ l) x_t + Σ_k l_k (1 − d_k) Σ_{n≥1} d_k^(n−1) x_(t−n) for frames [frame, ...].

    l_k is the fraction that is trapped with each of LIFETIMES, and d_k its decay in a frame. The traps start empty.
    """
    released = (-np.expm1(-frame_seconds / np.array(LIFETIMES))).astype(np.float32)
    weights, prompt = np.array(fractions, np.float32), np.float32(1 - sum(fractions))
    traps = np.zeros((len(LIFETIMES), *signal.shape[1:]), np.float32)
    for frame in signal:
        for trap, weight in zip(traps, weights, strict=True):
            frame -= weight * trap
        frame /= prompt
        for trap, fraction in zip(traps, released, strict=True):
            trap += fraction * (frame - trap)


def first_frame_lag(fractions: Sequence[float], frame_seconds: float) -> float:
    """The fraction of one exposure that comes in the next frame."""
    return float(np.dot(fractions, -np.expm1(-frame_seconds / np.array(LIFETIMES))))
