"""FDK, as the multiscale loop calls it."""

from collections.abc import Callable

from ..arrays import Array
from ..motion.model import Motion
from ..reconstruction.fdk import fdk
from .schedule import Stage


class FdkSolver:
    """See `Solver`. It takes nothing from an earlier volume."""

    def __init__(self, stage: Stage) -> None:
        self._stage = stage

    def settle(self, volume: Array | None, motion: Motion, tick: Callable[[float], None]) -> Array:
        s = self._stage
        return fdk(s.projections, s.geometry, s.grid, motion, s.backend, support=s.support, tick=tick)

    def refresh(self, volume: Array, motion: Motion) -> Array:
        return self.settle(None, motion, lambda done: None)
