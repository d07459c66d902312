"""Volume solvers, as the multiscale loop calls them."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid, resample
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.reconstruction.metrics import soft_tissue
from rtk_dynamic.reconstruction.sart import Sart
from rtk_dynamic.reconstruction.total_variation import denoise

from .schedule import Stage

QUIET = 0.012  # of soft tissue's attenuation: the noise for which a preset's smoothing is meant
MOST_SMOOTHING = 4  # times the preset's


class SartSolver:
    """Settles with one pass for each of `relaxations`; refreshes with one half of the views, then with the other.

    `smoothing` is the weight of total variation before each later pass, as a share of soft tissue's attenuation.
    It grows with the stage's noise beyond QUIET.
    A scan with few views is refreshed with all of them, at the relaxation `refreshing`.
    A `finishing` solver adds the finest detail to a good volume: see `sharp` and `warm` of `Sart`.
    """

    def __init__(
        self,
        stage: Stage,
        relaxations: Sequence[float],
        smoothing: float = 0.0,
        refreshing: float = 1.0,
        finishing: bool = False,
    ) -> None:
        self._sart = Sart(
            stage.projector,
            stage.backend,
            support=stage.support,
            weights=stage.weights,
            sharp=finishing,
            warm=finishing,
        )
        self._projections, self._relaxations, self._smoothing = stage.projections, relaxations, smoothing
        self._refreshing, self._refreshed, self._noise = refreshing, 0, stage.noise

    def settle(self, volume: Array | None, motion: Motion, on_progress: Callable[[float], None]) -> Array:
        for done, relaxation in enumerate(self._relaxations):

            def on_subset(share: float, done: int = done) -> None:
                on_progress((done + share) / len(self._relaxations))

            start = None if volume is None else self._smooth(volume, relaxation)
            volume = self._sart.run(self._projections, motion, [relaxation], start, on_progress=on_subset)
        assert volume is not None
        return volume

    def refresh(self, volume: Array, motion: Motion) -> Array:
        self._refreshed += 1
        if len(self._sart.subsets) <= 16:
            return self._sart.run(self._projections, motion, [self._refreshing], self._smooth(volume, self._refreshing))
        half = slice(self._refreshed % 2, None, 2)
        return self._sart.run(self._projections, motion, [1], self._smooth(volume, 1), subsets=half)

    def _smooth(self, volume: Array, relaxation: float) -> Array:
        tissue = self._smoothing and soft_tissue(volume)
        weight = self._smoothing * relaxation * float(np.clip(self._noise / QUIET, tissue, MOST_SMOOTHING * tissue))
        return denoise(volume, weight) if weight else volume


class GivenVolume:
    """A reference volume that the user has, made as blurred as the level's projections are. It is never changed."""

    def __init__(self, stage: Stage, volume: Array, grid: Grid) -> None:
        # Variances in voxels²: the projections' filter and bins, less the projector's own two interpolations.
        variance = max(stage.blur**2 + 1 / 12 - 1 / 4 - 1 / 6, 0)
        widths = np.sqrt(variance) * np.divide(stage.grid.spacing, grid.spacing)[::-1]
        self._volume = resample(ndimage.gaussian_filter(volume, widths, mode="nearest"), grid, stage.grid)

    def settle(self, volume: Array | None, motion: Motion, on_progress: Callable[[float], None]) -> Array:
        return self._volume

    def refresh(self, volume: Array, motion: Motion) -> Array:
        return self._volume
