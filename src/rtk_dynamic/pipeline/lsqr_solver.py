"""LSQR, as the multiscale loop calls it."""

from collections.abc import Callable

from ..arrays import Array
from ..motion.model import Motion
from ..reconstruction.lsqr import lsqr
from .schedule import Stage

REFRESHING = 2  # iterations


class LsqrSolver:
    """See `Solver`."""

    def __init__(self, stage: Stage, iterations: int) -> None:
        self._stage, self._iterations = stage, iterations

    def settle(self, volume: Array | None, motion: Motion, tick: Callable[[float], None]) -> Array:
        s = self._stage
        return lsqr(s.projector, s.projections, motion, self._iterations, volume, support=s.support, tick=tick)

    def refresh(self, volume: Array, motion: Motion) -> Array:
        s = self._stage
        return lsqr(s.projector, s.projections, motion, REFRESHING, volume, support=s.support)
