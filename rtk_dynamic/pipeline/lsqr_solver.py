"""LSQR, as the multiscale loop calls it."""

from collections.abc import Callable
from functools import partial

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.reconstruction.lsqr import lsqr

from .schedule import Stage

REFRESHING = 2  # iterations


class LsqrSolver:
    """See `Solver`."""

    def __init__(self, stage: Stage, iterations: int) -> None:
        self._run = partial(lsqr, stage.projector, stage.projections, support=stage.support, weights=stage.weights)
        self._iterations = iterations

    def settle(self, volume: Array | None, motion: Motion, on_progress: Callable[[float], None]) -> Array:
        return self._run(motion, self._iterations, volume, on_progress=on_progress)

    def refresh(self, volume: Array, motion: Motion) -> Array:
        return self._run(motion, REFRESHING, volume)
