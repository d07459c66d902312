"""Lag: charge that the panel traps, and gives back in later frames."""

from collections.abc import Sequence

import numpy as np

from rtk_dynamic.core.arrays import Array

# In seconds. A panel's own are unknown, so its decay is a mixture of these, chosen to span one frame to many seconds.
LIFETIMES = (0.2, 1.5, 12.0)


def remove_lag(signal: Array, fractions: Sequence[float], seconds: Array) -> None:
    """Undo, in place, y = (1 − Σ l) x + Σ l q for frames [frame, ...] that were taken at so many `seconds`.

    l is the fraction that is trapped with each of LIFETIMES τ. The traps q start empty, and in the time Δt to the next
    frame they approach the exposure: q ← q + (1 − exp(−Δt / τ)) (x − q).
    """
    intervals = np.diff(seconds, append=seconds[-1])
    released = (-np.expm1(-np.divide.outer(intervals, LIFETIMES))).astype(np.float32)
    weights, prompt = np.array(fractions, np.float32), np.float32(1 - sum(fractions))
    traps = np.zeros((len(LIFETIMES), *signal.shape[1:]), np.float32)
    for frame, until_next in zip(signal, released, strict=True):
        for trap, weight in zip(traps, weights, strict=True):
            frame -= weight * trap
        frame /= prompt
        for trap, fraction in zip(traps, until_next, strict=True):
            trap += fraction * (frame - trap)
