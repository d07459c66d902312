"""Static and motion-compensated SIRT (Gilbert 1972, doi:10.1016/0022-5193(72)90180-4).

These are equations 2 and 3 of Barbieri et al. 2024 (doi:10.1088/2057-1976/ad6773).
"""

from collections.abc import Callable

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.motion.model import Motion, still
from rtk_dynamic.projectors.interface import Projector

# A voxel that is barely seen, or a ray that barely meets the grid, must not take huge steps. So their sums count as at
# least these fractions of a typical large sum and of the largest. Chosen; no tuning is recorded.
OF_TYPICAL, OF_LARGEST = 0.02, 1e-3


class Sirt:
    """f ← max(0, f + C⁻¹ Aᵀ R (p − A f)), with all views at once.

    A samples the volume at x + u, the Eulerian field, and projects it. Aᵀ carries each correction back to the very
    point that was sampled, which is the Lagrangian counterpart without a field to invert. R is `weights` over A 1, and
    C is Aᵀ `weights` over all views: with one C for each view, as the paper prints it, the sum overshoots.
    Outside `support` the volume stays empty.
    """

    def __init__(self, projector: Projector, *, weights: Array | float = 1.0, support: Array | None = None) -> None:
        self._projector, self._support = projector, support
        self._views = np.arange(len(projector.geometry))
        lengths = projector.forward(np.ones(projector.grid.shape, np.float32), still(len(self._views)), self._views)
        self._weights = np.where(lengths > 0, np.asarray(weights, np.float32), np.float32(0))
        self._ray_scale = self._weights * _reciprocal(lengths)

    def run(
        self,
        projections: Array,
        motion: Motion,
        iterations: int,
        start: Array | None = None,
        *,
        stall: float = 0.0,
        accelerated: bool = False,
        positive: bool = True,
        on_progress: Callable[[float], None] = lambda done: None,
    ) -> Array:
        """The volume [z, y, x] after `iterations`, or once one has lowered the residual's norm by less than `stall`.

        `stall` is a fraction; the paper takes 0.1. `accelerated` adds Nesterov's momentum, with which n iterations do
        about as much as n² / 8 plain ones. `on_progress` gets the fraction that is done.
        """
        voxel_scale = _reciprocal(self._projector.back(self._weights, motion, self._views))
        volume = np.zeros_like(voxel_scale)  # in the projector's own memory order
        if start is not None:
            volume[...] = start
        if self._support is not None:
            volume *= self._support
            voxel_scale *= self._support
        ahead, before = volume, np.inf
        for done in range(iterations):
            residual = projections - self._projector.forward(ahead, motion, self._views)
            weighed = self._ray_scale * residual
            norm = np.sqrt(np.einsum("vrc,vrc->v", weighed, residual).sum(dtype=float))
            if stall and norm > (1 - stall) * before:
                break
            better = self._projector.back(weighed, motion, self._views)
            better *= voxel_scale
            better += ahead
            if positive:
                np.maximum(better, 0, out=better)
            if accelerated and done < iterations - 1:
                # ahead = better + done / (done + 3) × (better − volume), in the old volume's memory
                volume -= better
                volume *= np.float32(-done / (done + 3))
                volume += better
                ahead = volume
            else:
                ahead = better
            volume, before = better, norm
            on_progress((done + 1) / iterations)
        return volume


def _reciprocal(sums: Array) -> Array:
    """1 / sums, in place and bounded."""
    least = max(OF_TYPICAL * np.median(sums.max(0)), OF_LARGEST * sums.max(), 1e-12)
    np.maximum(sums, least, out=sums)
    return np.reciprocal(sums, out=sums)
