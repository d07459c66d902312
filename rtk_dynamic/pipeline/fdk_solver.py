"""FDK, as the multiscale loop calls it."""

from collections.abc import Callable

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.reconstruction.fdk import fdk

from .schedule import Stage


class FdkSolver:
    """See `Solver`. It takes nothing from an earlier volume."""

    def __init__(self, stage: Stage) -> None:
        self._stage = stage

    def settle(self, volume: Array | None, motion: Motion, on_progress: Callable[[float], None]) -> Array:
        s = self._stage
        return fdk(s.projections, s.geometry, s.grid, motion, s.backend, support=s.support, on_progress=on_progress)

    def refresh(self, volume: Array, motion: Motion) -> Array:
        return self.settle(None, motion, lambda done: None)
