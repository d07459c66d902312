"""How far a motion may be from the truth."""

from dataclasses import dataclass

import numpy as np

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid, resample

from .model import Motion, interpolate


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Standard deviations of the independent errors of a motion u = Σ_j σ_j(t) φ_j(x), systematic ones included.

    Attributes:
        control_grid: The nodes, in the reference state, on which the fields are given.
        modes: Of φ_j, [mode, xyz, z, y, x] in mm. These errors are the same in all frames.
        amplitudes: Of σ_j, [frame, mode].
        unmodelled: Of the motion that no mode describes, [xyz, z, y, x] in mm.
        frame_factors: By how much that is multiplied in each frame and along each axis, [frame, xyz].
    """

    control_grid: Grid
    modes: Array
    amplitudes: Array
    unmodelled: Array
    frame_factors: Array

    def __post_init__(self) -> None:
        nodes = (3, *self.control_grid.shape)
        modes = frozen(self.modes, "modes", (None, *nodes), np.float32)
        amplitudes = frozen(self.amplitudes, "amplitudes", (None, len(modes)))
        object.__setattr__(self, "modes", modes)
        object.__setattr__(self, "amplitudes", amplitudes)
        object.__setattr__(self, "unmodelled", frozen(self.unmodelled, "unmodelled", nodes, np.float32))
        object.__setattr__(self, "frame_factors", frozen(self.frame_factors, "frame_factors", (len(amplitudes), 3)))


def checked_uncertainty(uncertainty: Uncertainty | None, motion: Motion) -> Uncertainty:
    if uncertainty is None:
        raise InputError(
            "this result has no uncertainty: it is from an earlier release, or from a preset that estimates none"
        )
    if uncertainty.amplitudes.shape != motion.amplitudes.shape:
        raise InputError("the uncertainty belongs to another motion: their frames or modes differ")
    return uncertainty


def track_deviations(uncertainty: Uncertainty, motion: Motion, points: Array, anchor: int | None) -> Array:
    """The standard deviations [frame, point, xyz] in mm of tracks, given the points' places in the `anchor` frame.

    `points` [point, xyz] are their places in the reference state, which is the anchor if that is None.
    """
    mode_errors = _at(uncertainty.modes, uncertainty.control_grid, points)
    modes = _at(motion.modes, motion.control_grid, points)
    unmodelled = interpolate(uncertainty.unmodelled, uncertainty.control_grid, points)
    # What is drawn anew in each frame.
    variance = np.tensordot(uncertainty.amplitudes**2, modes**2, 1)
    variance += (uncertainty.frame_factors[:, None] * unmodelled) ** 2
    travel = motion.amplitudes
    if anchor is not None:
        travel = travel - travel[anchor]
        variance = variance + variance[anchor]
        variance[anchor] = 0
    return np.sqrt(variance + np.tensordot(travel**2, mode_errors**2, 1))


def deviation_map(uncertainty: Uncertainty, motion: Motion, grid: Grid) -> Array:
    """The root mean square over the frames of a position's error, [z, y, x] in mm, given the reference state."""
    modes = resample(motion.modes, motion.control_grid, uncertainty.control_grid)
    variance = np.tensordot(np.mean(motion.amplitudes**2, 0), uncertainty.modes**2, 1)
    variance += np.tensordot(np.mean(uncertainty.amplitudes**2, 0), modes**2, 1)
    variance += np.mean(uncertainty.frame_factors**2, 0)[:, None, None, None] * uncertainty.unmodelled**2
    return resample(np.sqrt(variance.sum(0), dtype=np.float32), uncertainty.control_grid, grid)


def _at(fields: Array, control_grid: Grid, points: Array) -> Array:
    """Fields [mode, xyz, z, y, x] at the points, as [mode, point, xyz]."""
    return np.reshape([interpolate(field, control_grid, points) for field in fields], (len(fields), len(points), 3))
