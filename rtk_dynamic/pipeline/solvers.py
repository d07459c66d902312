"""The volume solvers as the multiscale loop calls them (see `Solver`), and the choice among them by name."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid, resample
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.reconstruction.fdk import fdk
from rtk_dynamic.reconstruction.lsqr import lsqr
from rtk_dynamic.reconstruction.metrics import soft_tissue
from rtk_dynamic.reconstruction.sart import SUBSET_SIZE, Sart
from rtk_dynamic.reconstruction.sirt import Sirt
from rtk_dynamic.reconstruction.total_variation import denoise
from rtk_dynamic.reconstruction.weights import half_fan_weights

from .schedule import Level, SolverFactory, Stage

# Both were tuned on the clinic cases of docs/accuracy.md.
QUIET = 0.012  # of soft tissue's attenuation: the noise for which a method's smoothing is meant
MOST_SMOOTHING = 4  # times the method's
# Chosen, not tuned.
FEW_SUBSETS = 16  # up to so many, an update takes them all
LSQR_UPDATE = 2  # iterations


class SartSolver:
    """Ordered-subset SART. It runs one pass for each of `relaxations` when a level starts, and alternate subsets after
    each motion update; all, in a scan with few views.

    `smoothing` is the weight of total variation before each later pass, as a fraction of soft tissue's attenuation.
    It grows with the stage's noise beyond QUIET.
    A `finishing` solver adds the finest detail to a good volume: see `sharp` and `warm` of `Sart`.
    With a `stride`, the passes at the start of a level take turns at every so many subsets.
    """

    def __init__(
        self,
        stage: Stage,
        relaxations: Sequence[float],
        smoothing: float = 0.0,
        finishing: bool = False,
        subset_size: int = SUBSET_SIZE,
        positive: bool = True,
        stride: int = 1,
    ) -> None:
        self._sart = Sart(
            stage.projector,
            stage.backend,
            support=stage.support,
            weights=stage.weights,
            subset_size=subset_size,
            sharp=finishing,
            warm=finishing,
        )
        self._run = partial(self._sart.run, stage.projections, positive=positive)
        self._stage, self._relaxations, self._smoothing = stage, relaxations, smoothing
        self._updates, self._stride = 0, stride

    def reconstruct(self, volume: Array | None, motion: Motion, on_progress: Callable[[float], None]) -> Array:
        for done, relaxation in enumerate(self._relaxations):

            def within_pass(fraction: float, done: int = done) -> None:
                on_progress((done + fraction) / len(self._relaxations))

            if volume is not None:
                volume = smoothed(volume, self._smoothing * relaxation, self._stage)
            subsets = slice(done % self._stride, None, self._stride)
            volume = self._run(motion, [relaxation], volume, subsets=subsets, on_progress=within_pass)
        assert volume is not None
        return volume

    def update(self, volume: Array, motion: Motion) -> Array:
        self._updates += 1
        subsets = slice(None) if len(self._sart.subsets) <= FEW_SUBSETS else slice(self._updates % 2, None, 2)
        return self._run(motion, [1], smoothed(volume, self._smoothing, self._stage), subsets=subsets)


def smoothed(volume: Array, smoothing: float, stage: Stage) -> Array:
    """Total-variation denoising by a fraction of soft tissue's attenuation, and by more if the stage's noise asks."""
    if not smoothing:
        return volume
    tissue = soft_tissue(volume)
    weight = smoothing * float(np.clip(stage.noise / QUIET, tissue, MOST_SMOOTHING * tissue))
    return denoise(volume, weight, spacing=stage.grid.spacing) if weight else volume


class SirtSolver:
    """It starts a level with at most `iterations`, and updates with at most `update_iterations`. See `Sirt.run`.

    With `fresh` it ignores the previous level's volume, which a motion that has since been replaced has shaped.
    """

    def __init__(
        self,
        stage: Stage,
        iterations: int = 30,
        update_iterations: int = 5,
        *,
        stall: float = 0.0,
        accelerated: bool = True,
        fresh: bool = False,
        positive: bool = True,
    ) -> None:
        weights = half_fan_weights(orbit_of(stage.geometry))
        if stage.weights is not None:
            weights = weights * stage.weights
        sirt = Sirt(stage.projector, weights=weights, support=stage.support)
        self._run = partial(sirt.run, stage.projections, stall=stall, accelerated=accelerated, positive=positive)
        self._iterations, self._update_iterations, self._fresh = iterations, update_iterations, fresh

    def reconstruct(self, volume: Array | None, motion: Motion, on_progress: Callable[[float], None]) -> Array:
        return self._run(motion, self._iterations, None if self._fresh else volume, on_progress=on_progress)

    def update(self, volume: Array, motion: Motion) -> Array:
        return self._run(motion, self._update_iterations, volume)


class LsqrSolver:
    def __init__(self, stage: Stage, iterations: int) -> None:
        self._run = partial(lsqr, stage.projector, stage.projections, support=stage.support, weights=stage.weights)
        self._iterations = iterations

    def reconstruct(self, volume: Array | None, motion: Motion, on_progress: Callable[[float], None]) -> Array:
        return self._run(motion, self._iterations, volume, on_progress=on_progress)

    def update(self, volume: Array, motion: Motion) -> Array:
        return self._run(motion, LSQR_UPDATE, volume)


class FdkSolver:
    """It takes nothing from an earlier volume."""

    def __init__(self, stage: Stage) -> None:
        self._stage = stage

    def reconstruct(self, volume: Array | None, motion: Motion, on_progress: Callable[[float], None]) -> Array:
        stage = self._stage
        return fdk(
            stage.projections,
            stage.geometry,
            stage.grid,
            motion,
            stage.backend,
            support=stage.support,
            on_progress=on_progress,
        )

    def update(self, volume: Array, motion: Motion) -> Array:
        return self.reconstruct(None, motion, lambda done: None)


class Smoothed:
    """Another solver's volumes, denoised by total variation."""

    def __init__(self, stage: Stage, solver: SolverFactory, smoothing: float) -> None:
        self._solver, self._smoothed = solver(stage), partial(smoothed, smoothing=smoothing, stage=stage)

    def reconstruct(self, volume: Array | None, motion: Motion, on_progress: Callable[[float], None]) -> Array:
        return self._smoothed(self._solver.reconstruct(volume, motion, on_progress))

    def update(self, volume: Array, motion: Motion) -> Array:
        return self._smoothed(self._solver.update(volume, motion))


class GivenVolume:
    """A reference volume that the user has, made as blurred as the level's projections are. It is never changed."""

    def __init__(self, stage: Stage, volume: Array, grid: Grid) -> None:
        # Variances in voxels²: the projections' filter and bins, less the projector's own two interpolations.
        variance = max(stage.blur**2 + 1 / 12 - 1 / 4 - 1 / 6, 0)
        widths = np.sqrt(variance) * np.divide(stage.grid.spacing, grid.spacing)[::-1]
        self._volume = resample(ndimage.gaussian_filter(volume, widths, mode="nearest"), grid, stage.grid)

    def reconstruct(self, volume: Array | None, motion: Motion, on_progress: Callable[[float], None]) -> Array:
        return self._volume

    def update(self, volume: Array, motion: Motion) -> Array:
        return self._volume


class NamedSolver(NamedTuple):
    with_passes: Callable[..., SolverFactory]
    usual_passes: int


def sart_relaxations(passes: int, relaxation: float | None = None) -> list[float]:
    """λ in each pass of a final volume. Unless it is given it falls, so that the last subset leaves little mark."""
    return np.linspace(1, 0.4, passes).tolist() if relaxation is None else [relaxation] * passes


def _final_sart(passes: int, relaxation: float | None = None, **tuning: Any) -> SolverFactory:
    return partial(SartSolver, relaxations=sart_relaxations(passes, relaxation), **tuning)


# What the option `method` chooses from. They start from a coarser level, and more passes would fit noise and the
# voxels' own error; the counts were tuned on the phantoms of docs/known-motion.md.
SOLVERS = {
    "sart": NamedSolver(_final_sart, 3),
    "sirt": NamedSolver(lambda count, **tuning: partial(SirtSolver, iterations=count, **tuning), 18),
    "lsqr": NamedSolver(lambda count: partial(LsqrSolver, iterations=count), 9),
    "fdk": NamedSolver(lambda count: FdkSolver, 1),
}
POSITIVE_SOLVERS = ("sart", "sirt")


def usual_iterations(name: str, fast: bool) -> int:
    usual = SOLVERS[name].usual_passes
    return max(usual // 3, 1) if fast else usual


def with_solver(
    level: Level, name: str, iterations: int | None = None, *, fast: bool = False, smoothing: float = 0.0, **tuning: Any
) -> Level:
    """The level with a named solver. Without `iterations` it takes the usual number, or a third of it if `fast`.

    `tuning` are that solver's own keywords.
    """
    if iterations is None:
        iterations = usual_iterations(name, fast)
    elif name == "fdk":
        raise InputError("the method fdk has no iterations")
    solver = SOLVERS[name].with_passes(iterations, **tuning)
    if smoothing:
        solver = partial(Smoothed, solver=solver, smoothing=smoothing)
    return replace(level, solver=solver, passes=(2 * iterations, level.passes[1]))
