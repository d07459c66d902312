"""The images that planning draws from a breath: the mid-position, the average and the maximum (MIP) of the phases."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.motion.model import Motion, interpolate
from rtk_dynamic.motion.to_fields import displacements


def mid_position(motion: Motion, times: Array | None) -> Motion:
    """A motion of one frame: the mean state, with each frame weighted by its time, or else all alike."""
    timed = times is not None and len(times) > 1 and (np.diff(times) > 0).all()
    durations = np.gradient(np.asarray(times)) if timed else np.ones(len(motion))
    return replace(motion, amplitudes=(durations @ motion.amplitudes / durations.sum())[None])


def to_mid_position(breath: Motion, middle: Motion, grid: Grid) -> Iterator[Array]:
    """For each phase, the vectors [z, y, x, xyz] in mm that lead from a grid's points to the state `middle`."""
    points = grid.points()
    onwards = np.moveaxis(displacements(middle, 0, points, "from-reference"), -1, 0)
    for phase in range(len(breath)):
        to_reference = breath.field(phase, grid)
        reached = (points + to_reference).reshape(-1, 3)
        yield to_reference + interpolate(onwards, grid, reached).reshape(points.shape)


class PhaseSummary:
    """The average and the maximum of volumes that come one at a time; all phases at once may not fit in memory."""

    def __init__(self, grid: Grid) -> None:
        self._count, self._sum = 0, np.zeros(grid.shape, np.float32)
        self.maximum = np.full(grid.shape, -np.inf, np.float32)

    def add(self, phase: Array) -> None:
        self._count += 1
        self._sum += phase
        np.maximum(self.maximum, phase, out=self.maximum)

    @property
    def average(self) -> Array:
        return self._sum / self._count
