"""Jacobian normalisation: turning the adjoint of a warp into its inverse.

The adjoint adds up all of a frame's voxels that come from one voxel of the reference, where filtered back projection
needs their mean. So it is divided by their number, the Jacobian of the warp's inverse. Views of nearly the same
motion use one estimate of it.
"""

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.motion.model import Motion, still
from rtk_dynamic.projectors.interface import Backend

# All are chosen; no tuning is recorded.
HALVINGS = 4  # so at most 16 groups
SAMPLES = 8  # views that stand for a group
FEWEST = 0.2  # below this, a voxel has left the grid


def alike_views(motion: Motion) -> list[Array]:
    """The frames in groups of similar motion, each sorted along the mode in which it varies most."""
    groups = [np.arange(len(motion))]
    if not len(motion.modes):
        return groups
    shifts = motion.amplitudes * np.sqrt(np.square(motion.modes).mean((1, 2, 3, 4)))

    def ordered(views: Array) -> Array:
        return views[np.argsort(shifts[views, shifts[views].var(0).argmax()], kind="stable")]

    for _ in range(HALVINGS):
        groups = [half for views in groups for half in np.array_split(ordered(views), 2) if len(half)]
    return [ordered(views) for views in groups]


class JacobianNormalisation:
    """How many of a frame's voxels come from each voxel of the reference, by projecting a uniform beam back."""

    def __init__(self, grid: Grid, motion: Motion, backend: Backend, axis: Array, support: Array | None) -> None:
        up = int(np.abs(axis).argmax())
        along, across, upwards = (np.tile(np.eye(3)[up - k], (len(motion), 1)) for k in (2, 1, 0))
        steps = grid.spacing[up - 1] * across, grid.spacing[up] * upwards
        first = grid.origin - 2 * grid.spacing[up - 2] * along
        beam = Geometry(along, first, *steps, (grid.size[up], grid.size[up - 1]), True)
        self._projector, self._motion = backend(beam, grid, support=support), motion
        self._at_rest = self._mean(still(len(motion)), np.arange(1)).max()

    def __call__(self, views: Array) -> Array:
        """The mean [z, y, x] over a group of `alike_views`."""
        some = np.array([part[len(part) // 2] for part in np.array_split(views, min(SAMPLES, len(views)))])
        return np.maximum(self._mean(self._motion, some) / self._at_rest, np.float32(FEWEST))

    def _mean(self, motion: Motion, views: Array) -> Array:
        beam = np.full((len(views), *self._projector.geometry.shape), 1 / len(views), np.float32)
        return self._projector.back(beam, motion, views)
