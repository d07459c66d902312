"""What a method tells the multiscale loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry, select
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.motion.uncertainty import Uncertainty
from rtk_dynamic.projectors.interface import Backend, Projector
from rtk_dynamic.reconstruction.sart import coverage
from rtk_dynamic.reconstruction.weights import half_fan_weights

from .findings import Findings

STILL = 0.4  # the work of a projection without motion, over that of one with it; measured

Found = TypeVar("Found", bound=Findings)


@dataclass(frozen=True, eq=False)
class Request:
    """What every method is given. `spacing`, `size` and `origin` are the user's, or None."""

    scan: Scan
    backend: Backend
    spacing: ArrayLike | None
    size: ArrayLike | None
    origin: ArrayLike | None
    fast: bool
    corrects_i0: bool = True


@dataclass(frozen=True, eq=False)
class Stage:
    """A level made ready: the `scan` at its scale, its rays' `weights` if any, and a projector on its grid.

    `noise` is what the scan's quanta leave in a voxel, per mm; 0 if it is not known.
    """

    scan: Scan
    backend: Backend
    projector: Projector
    projections: Array
    support: Array | None
    blur: float
    weights: Array | None = None
    noise: float = 0.0
    voxel_offset: tuple[float, ...] = (0, 0, 0)

    def in_geometry(self, geometry: Geometry) -> "Stage":
        return replace(self, projector=self.backend(geometry, self.grid, self.voxel_offset, self.support))

    def in_views(self, views: Array) -> "Stage":
        weights = None if self.weights is None else self.weights[views]
        stage = self.in_geometry(select(self.geometry, views))
        return replace(stage, projections=self.projections[views], weights=weights)

    def voxel_scale(self) -> Array:
        """The inverse of how well each voxel is seen, [z, y, x]; 0 where there can be no matter."""
        weights, views = half_fan_weights(orbit_of(self.geometry)), np.arange(len(self.geometry))
        covered = coverage(self.backend, self.geometry, self.grid, weights, [views[:: max(len(views) // 60, 1)]])
        return (1 if self.support is None else self.support) / covered

    def without(self, views: Array) -> "Stage":
        """For a solver that must not see these views."""
        weights = np.ones_like(self.projections) if self.weights is None else self.weights.copy()
        weights[views] = 0
        return replace(self, weights=weights)

    @property
    def geometry(self) -> Geometry:
        return self.projector.geometry

    @property
    def grid(self) -> Grid:
        return self.projector.grid


class Solver(Protocol):
    """The volume, for a given motion."""

    def reconstruct(self, volume: Array | None, motion: Motion, on_progress: Callable[[float], None]) -> Array:
        """At the start of a level, from the previous level's volume if any. `on_progress` gets the fraction done."""

    def update(self, volume: Array, motion: Motion) -> Array:
        """A warm-started update, after each change of the motion."""


SolverFactory = Callable[[Stage], Solver]
Update = Callable[[Array, Motion], Array]


class Estimator(Protocol[Found]):
    """The motion, in turn with the volume."""

    def cycle(self, volume: Array, update: Update) -> tuple[Array, float]:
        """Improve the motion, and then the volume by `update`.

        Gives that volume, and the residual RMS by which the loop tells that it has stalled.
        """

    def finish(self, volume: Array, findings: Found) -> tuple[Motion, Found]:
        """The motion that the level hands on, and the findings so far with its own added."""


@dataclass(frozen=True, eq=False)
class Level:
    """One scale.

    Attributes:
        grid: The voxels.
        solver: Makes the volume. Only a level with a `direct_estimator` has none.
        estimator: Alternates with the solver. Without one, or when it gives None, the level only reconstructs.
        direct_estimator: Finds the motion in one go and needs no volume. It gives the motion, its residual RMS and the
            findings.
        bins: Pixels (rows, columns) that are merged.
        blur: The Gaussian that filters the projections, in bins.
        voxel_offset: See `Backend`.
        support: A mask of the matter, on any grid.
        holds_out: The solver does not see the held-out views.
        iterations: The most alternations.
        stall: The level ends once the residual has fallen by less than this fraction...
        patience: ...in so many iterations in a row.
        passes: Projections of all views in the first reconstruction and in each iteration, for the progress bar.
        makes: What the timings call its volume.
    """

    grid: Grid
    solver: SolverFactory | None
    estimator: Callable[[Stage, Array, Motion], Estimator[Any] | None] | None = None
    direct_estimator: Callable[[Stage, Motion, Any], tuple[Motion, float, Findings]] | None = None
    bins: tuple[int, int] = (1, 1)
    blur: float = 0.0
    voxel_offset: tuple[float, ...] = (0, 0, 0)
    support: tuple[Grid, Array] | None = None
    holds_out: bool = False
    iterations: int = 0
    stall: float = 0.01
    patience: int = 1
    passes: tuple[float, float] = (6, 6)
    makes: str = "volume"


@dataclass(frozen=True, eq=False)
class Schedule:
    """The levels, coarse to fine, that lead from `motion` to a result on `grid`. `scan` may have been corrected.

    `static` are the levels of the reconstruction without motion: by default all that make a volume. `findings` is the
    type that the levels' estimators fill. `uncertainty(stage, volume, motion, findings)` judges the motion that was
    found, in the last level that sought it and for the final volume on that level's grid. If it `aligns`, its first
    level fits the geometry.
    """

    scan: Scan
    grid: Grid
    levels: Sequence[Level]
    motion: Motion
    warnings: Sequence[str] = ()
    static: Sequence[Level] | None = None
    findings: type[Findings] = Findings
    aligns: bool = False
    uncertainty: Callable[[Stage, Array, Motion, Any], Uncertainty] | None = None

    @property
    def last_search(self) -> Level:
        return [level for level in self.levels if level.estimator][-1]

    @property
    def static_levels(self) -> list[Level]:
        """They take the same passes, so that before and after compare fairly."""
        chosen = self.static or [level for level in self.levels if level.solver]
        return [
            replace(
                level,
                estimator=None,
                holds_out=False,
                iterations=0,
                passes=(STILL * level.passes[0], 0),
                makes="static volume",
            )
            for level in chosen
        ]
