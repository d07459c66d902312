"""What is believed of the amplitudes before a scan is seen: the matrices Q of the objective."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.motion.time_functions import cosines, slope

SHORTEST_FRAME = 0.1  # of the usual time between frames; some scanners give their last frame the time of the one before


@dataclass(frozen=True)
class Rhythm:
    """An amplitude σ costs ‖σ‖² + ‖`smoothness`² σ″‖² + `tie` ‖o‖² + `slow_cost` ‖the slow part of o‖², for each frame.

    `smoothness` is a time in frames, and what has at most `slow_cycles` in the scan is slow. o is what does not follow
    from the first amplitude if there is a `tie`, and else all of σ.
    """

    smoothness: float = 0.0
    tie: float = 0.0
    slow_cycles: float = 0.0
    slow_cost: float = 0.0


@dataclass(frozen=True, eq=False)
class Precision:
    """The Q_j of the relaxed modes in some frames, whose times are the `clock`. `causes` are those of `causes_of`."""

    rhythms: Sequence[Rhythm]
    clock: Array
    causes: Array

    def __call__(self, amplitudes: Array) -> Array:
        """Q_j σ_j, for amplitudes [frame, mode]."""
        product = np.empty_like(amplitudes)
        for j, (rhythm, amplitude, slow) in enumerate(zip(self.rhythms, amplitudes.T, self._slow, strict=True)):
            own = self._unrelated if rhythm.tie else np.asarray
            costly = rhythm.tie * own(amplitude) + rhythm.slow_cost * slow @ (slow.T @ own(amplitude))
            product[:, j] = amplitude + rhythm.smoothness**4 * (self._bending @ amplitude) + own(costly)
        return product

    def banded(self, weights: Array) -> sparse.sparray:
        """A sparse likeness of weights_j Q_j, for amplitudes [frame, mode] that are raveled."""
        ridge, smoothness = np.array([(1 + each.tie, each.smoothness**4) for each in self.rhythms]).T * weights
        return sparse.diags_array(np.tile(ridge, len(self.clock))) + sparse.kron(self._bending, np.diag(smoothness))

    def _unrelated(self, amplitude: Array) -> Array:
        return amplitude - self._following @ (self._following.T @ amplitude)

    @cached_property
    def _following(self) -> Array:
        return orth(self.causes)

    @cached_property
    def _slow(self) -> list[Array]:
        return [np.linalg.qr(cosines(self.clock, rhythm.slow_cycles))[0] for rhythm in self.rhythms]

    @cached_property
    def _bending(self) -> sparse.sparray:
        """B, such that σᵀ B σ = ∫ σ″² dt."""
        steps, count = np.diff(self.clock), len(self.clock)
        slopes = sparse.diags_array([-1 / steps, 1 / steps], offsets=[0, 1], shape=(count - 1, count), format="csr")
        kinks = slopes[1:] - slopes[:-1]
        return kinks.T @ sparse.diags_array(2 / (steps[1:] + steps[:-1])) @ kinks


def causes_of(signal: Array) -> Array:
    """What a lagging or curved path is made of, [frame, cause]: 1, the signal, its square and its first two slopes."""
    rate = slope(signal)
    return np.stack([np.ones_like(signal), signal, signal**2, rate, slope(rate)], 1)


def clock_of(times: Array | None, frames: int) -> Array:
    """Each frame's time, in units of the usual time between two. A pause thus keeps its length."""
    if times is None or (usual := np.median(np.diff(times))) <= 0:
        return np.arange(frames, dtype=float)
    return np.append(0, np.cumsum(np.maximum(np.diff(times) / usual, SHORTEST_FRAME)))
