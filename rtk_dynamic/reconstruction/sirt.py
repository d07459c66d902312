"""Static and motion-compensated SIRT: equations 2 and 3 of Barbieri et al. 2024."""

from collections.abc import Callable

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.motion.model import Motion, still
from rtk_dynamic.projectors.interface import Projector

BARELY_SEEN = 0.02  # of the best seen voxel or the longest ray; what has less must not take huge steps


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
        self._weights = (lengths > 0) * np.asarray(weights, np.float32)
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
        on_progress: Callable[[float], None] = lambda done: None,
    ) -> Array:
        """The volume [z, y, x] after `iterations`, or once one has lowered the residual's norm by less than `stall`.

        `stall` is a share; the paper takes 0.1. `accelerated` adds Nesterov's momentum, with which n iterations do
        about as much as n² / 8 plain ones. `on_progress` gets the share that is done.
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
            np.maximum(better, 0, out=better)
            if accelerated and done < iterations - 1:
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
    np.maximum(sums, max(BARELY_SEEN * np.median(sums.max(0)), 1e-3 * sums.max(), 1e-12), out=sums)
    return np.reciprocal(sums, out=sums)
