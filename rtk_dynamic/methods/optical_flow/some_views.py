"""A solver that sees only some of the views."""

from collections.abc import Callable
from dataclasses import replace

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import select
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.pipeline.schedule import SolverFactory, Stage


class SomeViews:
    """See `Solver`. `views` are frame numbers. It is for levels without a voxel offset."""

    def __init__(self, stage: Stage, solver: SolverFactory, views: Array) -> None:
        projector = stage.backend(select(stage.geometry, views), stage.grid, support=stage.support)
        weights = None if stage.weights is None else stage.weights[views]
        self._solver = solver(
            replace(stage, projector=projector, projections=stage.projections[views], weights=weights)
        )
        self._views = views

    def reconstruct(self, volume: Array | None, motion: Motion, on_progress: Callable[[float], None]) -> Array:
        return self._solver.reconstruct(volume, self._part(motion), on_progress)

    def update(self, volume: Array, motion: Motion) -> Array:
        return self._solver.update(volume, self._part(motion))

    def _part(self, motion: Motion) -> Motion:
        return replace(motion, amplitudes=motion.amplitudes[self._views])
