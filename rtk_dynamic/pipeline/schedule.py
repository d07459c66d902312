"""What a preset tells the multiscale loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.projectors.interface import Backend, Projector


@dataclass(frozen=True, eq=False)
class Request:
    """What every preset is given. `spacing`, `size` and `origin` are the user's, or None."""

    scan: Scan
    backend: Backend
    spacing: ArrayLike | None
    size: ArrayLike | None
    origin: ArrayLike | None
    fast: bool


@dataclass(frozen=True, eq=False)
class Stage:
    """A level made ready: the scan at its scale, its rays' `weights` if any, and a projector on its grid.

    `noise` is what the scan's quanta leave in a voxel, per mm; 0 if it is not known.
    """

    backend: Backend
    projector: Projector
    projections: Array
    support: Array | None
    blur: float
    weights: Array | None = None
    noise: float = 0.0

    @property
    def geometry(self) -> Geometry:
        return self.projector.geometry

    @property
    def grid(self) -> Grid:
        return self.projector.grid


class Solver(Protocol):
    """The volume, for a given motion."""

    def settle(self, volume: Array | None, motion: Motion, on_progress: Callable[[float], None]) -> Array:
        """At the start of a level, from the previous level's volume if any. `on_progress` gets the share that is
        done."""

    def refresh(self, volume: Array, motion: Motion) -> Array:
        """After each change of the motion."""


class Estimator(Protocol):
    """The motion, for a given volume."""

    def step(self, volume: Array) -> tuple[Motion, float]:
        """A better motion, and the residual RMS by which the loop tells that it has stalled."""

    def finish(self, volume: Array, record: dict[str, Any]) -> Motion:
        """The motion that the level hands on. Findings go into `record`, and doubts into its list "warnings"."""


@dataclass(frozen=True, eq=False)
class Level:
    """One scale. Without an estimator, or when it gives None, the level only reconstructs.

    The projections are filtered by a Gaussian of `blur` bins and binned by `bins` (rows, columns). The level ends after
    `iterations`, or once the residual has fallen by less than `stall`, a share, in each of the last `patience` of them.
    `support` is a mask on any grid. `passes` counts projections of all views (while settling, in each iteration), for
    the progress bar.
    """

    grid: Grid
    solver: Callable[[Stage], Solver]
    estimator: Callable[[Stage, Array, Motion], Estimator | None] | None = None
    bins: tuple[int, int] = (1, 1)
    blur: float = 0.0
    voxel_offset: tuple[float, ...] = (0, 0, 0)
    support: tuple[Grid, Array] | None = None
    iterations: int = 0
    stall: float = 0.01
    patience: int = 1
    passes: tuple[float, float] = (6, 6)


@dataclass(frozen=True, eq=False)
class Schedule:
    """The levels, coarse to fine, that lead from `motion` to a result on `grid`. `scan` may have been corrected.

    `static` are the levels of the reconstruction without motion: by default the first and the last.
    """

    scan: Scan
    grid: Grid
    levels: Sequence[Level]
    motion: Motion
    warnings: Sequence[str] = ()
    static: Sequence[Level] | None = None

    @property
    def static_levels(self) -> list[Level]:
        chosen = self.static or [*self.levels[:-1][:1], self.levels[-1]]
        return [replace(level, estimator=None, iterations=0) for level in chosen]
