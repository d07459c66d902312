"""SIRT, as the multiscale loop calls it."""

from collections.abc import Callable
from functools import partial

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.reconstruction.sirt import Sirt
from rtk_dynamic.reconstruction.weights import half_fan_weights

from .schedule import Stage


class SirtSolver:
    """Settles with at most `iterations`, and refreshes with at most `refreshing`. See `Sirt.run` for the rest.

    With `fresh` it ignores the previous level's volume, which a motion that has since been replaced has shaped.
    """

    def __init__(
        self,
        stage: Stage,
        iterations: int = 30,
        refreshing: int = 5,
        *,
        stall: float = 0.0,
        accelerated: bool = True,
        fresh: bool = False,
    ) -> None:
        weights = half_fan_weights(orbit_of(stage.geometry)) * (1 if stage.weights is None else stage.weights)
        sirt = Sirt(stage.projector, weights=weights, support=stage.support)
        self._run = partial(sirt.run, stage.projections, stall=stall, accelerated=accelerated)
        self._iterations, self._refreshing, self._fresh = iterations, refreshing, fresh

    def settle(self, volume: Array | None, motion: Motion, on_progress: Callable[[float], None]) -> Array:
        return self._run(motion, self._iterations, None if self._fresh else volume, on_progress=on_progress)

    def refresh(self, volume: Array, motion: Motion) -> Array:
        return self._run(motion, self._refreshing, volume)
