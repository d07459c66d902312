"""The time and memory that a schedule takes, and how much of it is done."""

from collections.abc import Callable
from math import prod
from typing import NamedTuple

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.memory import memory_limit
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.core.stopwatch import Stopwatch
from rtk_dynamic.corrections.choice import OF_THE_BEAM
from rtk_dynamic.corrections.estimate import RENEWAL, Effort

from .schedule import STILL, Level, Schedule

# Work is counted in voxels × views of a projection with motion. The figures come from the timings of the cases in
# docs/speed.md, and decide only the progress bar and what `info` predicts.
WORK_A_PIXEL, WORK_A_PHOTON, WORK_A_ROUND, WORK_A_FIT = 80, 4300, 1e9, 3e9  # of the corrections
WORK_TO_START, WORK_TO_READ, WORK_TO_WRITE = 1e10, 40, 200  # once, for a pixel, and for a voxel
UNCERTAINTY_PASSES = 2

PREPARING = "preparing"  # the stage of the checks and the support
VOLUMES_AT_ONCE = 8
PROGRAM_BYTES = 2**29  # the libraries, and the motion


def pass_work(grid: Grid, views: int) -> float:
    """The work of projecting all views once. Starting a column costs about as much as 50 voxels."""
    return views * (grid.count + 50 * grid.count ** (2 / 3))


def level_work(level: Level, views: int) -> tuple[float, float]:
    """The work of the first reconstruction, and of all iterations."""
    once = pass_work(level.grid, views)
    return once * level.passes[0], once * level.passes[1] * level.iterations


def uncertainty_work(schedule: Schedule) -> float:
    return UNCERTAINTY_PASSES * pass_work(schedule.last_search.grid, len(schedule.scan)) if schedule.uncertainty else 0


def total_work(schedule: Schedule) -> float:
    views = len(schedule.scan)
    measuring = (1 + STILL) * pass_work(schedule.levels[-1].grid, views)
    measuring += uncertainty_work(schedule)
    return measuring + sum(sum(level_work(level, views)) for level in (*schedule.levels, *schedule.static_levels))


def file_work(schedule: Schedule) -> float:
    """Of a command: loading the program, reading the scan, and writing the result and its report."""
    return WORK_TO_START + WORK_TO_READ * schedule.scan.projections.size + WORK_TO_WRITE * schedule.grid.count


class CorrectionWork(NamedTuple):
    """Of the `first` estimate of the measurement, of its `renewal` for the last level, and of those for the others."""

    first: float
    renewal: float = 0
    shading: float = 0

    def after_first(self, schedule: Schedule) -> float:
        return self.renewal + self.shading * (len(schedule.levels) - 2) if len(schedule.levels) > 1 else 0


def correction_work(scan: Scan, effects: tuple[str, ...], effort: Effort) -> CorrectionWork:
    """Only a modelled beam is renewed."""
    converting = WORK_A_PIXEL * scan.projections.size
    if not set(effects) & set(OF_THE_BEAM):
        return CorrectionWork(converting)
    first, renewal = (
        sum(WORK_A_PHOTON * each.photons * effort.photons + WORK_A_ROUND + WORK_A_FIT * each.fits for each in rounds)
        for rounds in (effort.first, RENEWAL)
    )
    shades = effort.shades_every_level and "shading" in effects
    return CorrectionWork(converting + first, converting + renewal, converting if shades else 0)


def memory_bytes(schedule: Schedule, correcting: bool = False) -> int:
    """About the peak, with the scan itself. Correcting keeps two more stacks, and two more while it renews them."""
    stack = schedule.scan.projections.nbytes

    def of_level(level: Level) -> int:
        return 4 * VOLUMES_AT_ONCE * level.grid.count + (20 if level.iterations else 2) * stack // prod(level.bins)

    stacks = 5 if correcting else 1
    return PROGRAM_BYTES + stacks * stack + 12 * schedule.grid.count + max(map(of_level, schedule.levels))


def check_memory(needed: int, grid: Grid) -> None:
    total = memory_limit()
    if needed > total:
        raise InputError(
            f"a grid of {' × '.join(map(str, grid.size))} voxels of {min(grid.spacing):g} mm needs about "
            f"{needed / 2**30:,.1f} GiB of memory, but this machine or container has {total / 2**30:.1f} GiB; "
            "choose a larger spacing"
        )


class Progress:
    """Turns the work that is done into calls of `report(fraction, stage)`, and times the stages."""

    def __init__(self, total: float, report: Callable[[float, str], None] | None) -> None:
        self._total, self._report, self._done = total, report, 0.0
        self.stopwatch = Stopwatch(PREPARING)

    def part(self, work: float, stage: str, timed_as: str | None = None) -> Callable[[float], None]:
        """Begin the next piece of work. The function that is returned takes the fraction of it that is done."""
        before = self._done
        self.skip(work)
        self.stopwatch.begin(timed_as or stage)

        def on_progress(fraction: float) -> None:
            if self._report:
                self._report(min((before + fraction * work) / self._total, 1.0), stage)

        on_progress(0)
        return on_progress

    def expect(self, work: float) -> None:
        """Correct the amount that is still to come, and keep the fraction that is done."""
        fraction = self._done / self._total
        self._total = work / (1 - fraction)
        self._done = fraction * self._total

    def extend(self, work: float) -> None:
        self.expect(self._total - self._done + work)

    def skip(self, work: float) -> None:
        self._done += work

    def finish(self) -> None:
        if self._report:
            self._report(1.0, "done")
