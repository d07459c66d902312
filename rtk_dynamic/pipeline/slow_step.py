"""One step of the objective for all that changes slowly as the gantry turns, with the motion in place.

The geometry's errors, a shift of the whole patient and the slow part of the breathing can each pass for the others, and
a volume absorbs most of any. So they are fitted together on coarse voxels, by variable projection.
"""

from collections.abc import Callable, Collection
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rtk_dynamic.anatomy.anchors import mobility_of
from rtk_dynamic.anatomy.masks import long_axis
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import select
from rtk_dynamic.core.grid import Grid, resample
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.core.panel_alignment import Misalignment, misalignment_images, realigned, turned
from rtk_dynamic.core.threads import in_parallel
from rtk_dynamic.estimation.misfit import Misfit, without_streaks
from rtk_dynamic.estimation.objective import Descent, State, Step
from rtk_dynamic.estimation.priors import clock_of
from rtk_dynamic.estimation.time_step import sensitivities_of
from rtk_dynamic.estimation.validation import Views, gain_between, parted, slow_cycles
from rtk_dynamic.estimation.variable_projection import RELAXATIONS, Equations, prior_cost, unexplained_by_volume
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.motion.shift import shift_of, with_shift, without_shift
from rtk_dynamic.motion.time_functions import cosines
from rtk_dynamic.reconstruction.sart import Sart

from .alignment import SUSPECT, Alignment, alignment_from, corrected_by
from .loop import prepare
from .preprocessing import COARSEST_VOXEL
from .schedule import Level, Stage

# The priors' deviations, for a linac. Lengths shrink with the voxels of a sample.
USUAL_ERRORS = Misalignment(0.7, 0.2, 0.1, 0.3, 0.3, 0.3, 0.3)  # assumed of a calibrated one
USUAL_SHIFT = 1.0  # mm in a scan
USUAL_DEPTH = 0.3  # of the breathing's RMS, by which each slow wave of it may still be wrong
# The rest were tuned on the cohort of docs/accuracy.md.
VIEWS = (100, 300)  # that are fitted, at most: first, and once an error is suspected. More show it better
CLEAR = 4  # standard errors, by which an error of the geometry must stand out; the beam's errors reach 3.4
# The fraction of the held-out views' misfit that a freedom must surely gain. An error of the beam that all sectors
# share gains up to half as much. A "course" is no steady drift, and is judged by the objective.
PRICES = {"offset": 0.01, "tilt": 0.003, "step": 0.01, "sag": 0.02, "shift": 0.005, "course": 0.01}
SHIFT_ALONE = 0.1  # the same if nothing else says that the patient moved
GEOMETRY = np.array(["offset", "tilt", "step", "sag", "sag", "sag", "sag"])  # the freedom of each `Misalignment`
MUCH = 0.02  # of the misfit. If a drift and a sag explain more, a sudden shift is tried, which takes long
PIECES = 10  # of the scan; a sudden shift takes one
AS_GOOD = 0.01  # a course that costs this much more than the best has 1 / e of its weight


class SlowFit(NamedTuple):
    """`shift_errors` [xyz] are how far the shift may be off, whatever it could be taken for; an RMS in mm."""

    motion: Motion
    alignment: Alignment | None
    shift_errors: Array
    steps: list[Step]


@dataclass(frozen=True, eq=False)
class SlowSearch:
    """It works at a coarse `level`, with this `misfit`.

    It `aligns` some freedoms of GEOMETRY; the others are fitted beside them, but not kept. If it `shifts`, so may the
    whole patient. If it `breathes`, slow changes of the first mode's amplitude are fitted too; coarse voxels bias
    these, so they are not kept either. An error of the geometry must be `clear` by so many standard errors,
    and its gain by half as many.
    """

    level: Level
    misfit: Callable[[Stage], Misfit]
    aligns: Collection[str]
    shifts: bool = False
    breathes: bool = False
    clear: float = CLEAR

    def __call__(self, fine: Stage, volume: Array, motion: Motion, alignment: Alignment | None) -> SlowFit:
        """From a volume on the grid of `fine`, whose geometry already holds the `alignment`."""
        stage = prepare(self.level, fine.scan, fine.backend)
        for views in VIEWS[any(corrected_by(alignment)) :]:
            problem = _Problem(self, stage, views, volume, fine.grid, motion, alignment)
            if self.shifts:
                problem = _with_likelier_course(problem)
            equations, names = problem.equations(), problem.names
            values, errors = equations.solved(problem.views.fitted)
            proven = self._proven(problem, equations, np.abs(values) / errors, bool(without_shift(motion).names))
            suspected = np.isin(names, list(self.aligns)) & (np.abs(values) > SUSPECT * errors) & ~proven
            if not suspected.any() or len(parted(len(motion)).fitted) <= views:
                break
        descent, kept = problem.descent(), equations.now
        change = values * proven - kept
        if np.array_equal(proven, kept != 0) and not proven[names == "shift"].any():
            # Only a refinement. The linearised objective falls, and the projected one would hide that in a tilt's blur.
            kept = kept + change
        elif change.any() and (length := descent.take("slow", lambda length: problem.state(kept + length * change))):
            kept = kept + length * change
            motion = problem.motion(kept)
        geometry = slice(len(GEOMETRY))
        alignment = alignment_from(values[geometry], errors[geometry], kept[geometry]) if self.aligns else None
        shift_errors = np.hypot(errors, values - kept)[names == "shift"] * problem.course.std()
        return SlowFit(motion, alignment, shift_errors, descent.steps)

    def _proven(self, problem: "_Problem", equations: Equations, scores: Array, moves: bool) -> Array:
        """A mask of the unknowns, whose `scores` are their values over their errors while all are free.

        An error of the geometry must stand out beside any shift, and gain without one. A shift must gain beside those.
        """
        names, gain = problem.names, partial(equations.held_out_gain, problem.views)
        clear = [name for name in self.aligns if name in names[scores > self.clear]]
        proven = np.isin(
            names,
            [name for name in clear if gain(names == name, names != "shift").exceeds(PRICES[name], self.clear / 2)],
        )
        price = PRICES["shift"] if moves else SHIFT_ALONE
        if self.shifts and gain(names == "shift", proven | ~np.isin(names, GEOMETRY)).exceeds(price):
            proven |= names == "shift"
        return proven


def _with_likelier_course(problem: "_Problem") -> "_Problem":
    equations, views = problem.equations(), problem.views.fitted
    steady = ~np.isin(problem.names, ["sag", "shift"])
    before, after = (equations.misfits(equations.solved(views, free)[0])[views] for free in (steady, None))
    if gain_between(before, after).fraction < MUCH:
        return problem
    sudden = problem.with_best_course()
    return sudden if sudden.equations().cost(views) + PRICES["course"] < equations.cost(views) else problem


class _Problem:
    """Some of the views, and what the slow unknowns do to them. `names` [unknown] are the freedoms that they make."""

    def __init__(
        self,
        search: SlowSearch,
        stage: Stage,
        most: int,
        volume: Array,
        grid: Grid,
        motion: Motion,
        alignment: Alignment | None,
    ) -> None:
        fitted, held_out = parted(len(motion))
        self._frames = np.union1d(fitted[:: -(-len(fitted) // most)], held_out)
        unseen = np.isin(self._frames, held_out)
        self.views = Views(np.flatnonzero(~unseen), np.flatnonzero(unseen))
        self._geometry, self._stage = stage.geometry, stage.in_views(self._frames)
        self._motion = motion
        orbit, clock = orbit_of(stage.geometry), clock_of(stage.scan.times, len(motion))
        nodes = resample(volume, grid, motion.control_grid), motion.control_grid, long_axis(orbit)
        self._mobility = mobility_of(*nodes) if search.shifts else None
        vector, self.course = shift_of(motion, clock)
        waves = cosines(clock, slow_cycles(orbit) if search.breathes else 0)[:, 1:]

        counts = {"shift": 3 * search.shifts, "depth": waves.shape[1]}
        self.names = np.append(GEOMETRY, np.repeat(list(counts), list(counts.values())))
        self._now = np.concatenate([corrected_by(alignment), vector[: counts["shift"]], np.zeros(counts["depth"])])
        usual = np.append(USUAL_ERRORS, np.repeat([USUAL_SHIFT, USUAL_DEPTH], list(counts.values())))
        lengths = np.isin(self.names, ["offset", "sag", "shift"])
        self._deviations = usual * np.where(lengths, min(min(stage.grid.spacing) / COARSEST_VOXEL, 1), 1)

        self._start = start = self.state(self._now)
        self._misfit = misfit = without_streaks(search.misfit(self._stage), start.residual, self.views.fitted)
        linear = replace(start.motion, tissue=0.0)
        self._left_of = partial(unexplained_by_volume, self._sart(self._stage), motion=linear)
        modelled = self._stage.projections - start.residual
        images = list(misalignment_images(modelled, self._by_turn(), self._geometry, self._frames))
        if self._mobility is not None:
            fields = np.multiply.outer(np.eye(3, dtype=np.float32), self._mobility)
            alone = np.broadcast_to(np.eye(3), (len(self._frames), 3, 3))
            self._to_shift = misfit.projector.linearise(start.volume, start.motion, misfit.views, fields, alone)
            images += list(self._shifted(self.course))
        if counts["depth"]:
            to_depth = sensitivities_of(misfit, start.volume, start.motion, 1)[:, 0]
            images += [wave[self._frames, None, None].astype(np.float32) * to_depth for wave in waves.T]
        self._residual, *effects = in_parallel(self._left_of, [start.residual, *images])
        self._effects = np.stack(effects, 1)

    def equations(self) -> Equations:
        return Equations.of(self._misfit, self._effects, self._residual, self._now, self._deviations)

    def descent(self) -> Descent:
        variance = float(self._misfit.by_view(self._start.residual)[self.views.fitted].mean())
        return Descent(self._misfit, self.views, self._start, variance)

    def motion(self, values: Array) -> Motion:
        if self._mobility is None:
            return self._motion
        return with_shift(self._motion, values[self.names == "shift"], self.course, self._mobility)

    def state(self, values: Array) -> State:
        """Every alternative's volume gets the same passes from nothing, so that none has a head start."""
        stage, motion = self._stage_at(values), self.motion(values)
        motion = replace(motion, amplitudes=motion.amplitudes[self._frames])
        volume = self._sart(stage).run(stage.projections, motion, 2 * RELAXATIONS)
        residual = stage.projections - stage.projector.forward(volume, motion, np.arange(len(motion)))
        parts = {"geometry": np.isin(self.names, GEOMETRY), "shift": self.names == "shift"}
        priors = {name: prior_cost(values[part], self._deviations[part]) for name, part in parts.items()}
        return State(volume, motion, residual, priors)

    def with_best_course(self) -> "_Problem":
        """With the mean of sudden shifts at different times, weighted by their fit.

        When a shift happened is often unsure, since the views that show it are those that face each other.
        """
        shift, frames = self.names == "shift", len(self.course)
        sudden = np.clip(np.linspace(0, PIECES, frames) - np.arange(PIECES)[:, None], 0, 1)
        effects = in_parallel(
            lambda course: np.stack([self._left_of(each) for each in self._shifted(course)], 1), sudden
        )

        def following(weights: Array) -> "_Problem":
            other = copy(self)
            other.course, other._effects = weights @ sudden, self._effects.copy()
            other._effects[:, shift] = np.tensordot(weights.astype(np.float32), effects, 1)
            other._residual = self._residual + np.einsum(
                "vkrc,k->vrc", self._effects - other._effects, self._now.astype("f4")
            )
            return other

        costs = np.array([following(each).equations().cost(self.views.fitted) for each in np.eye(PIECES)])
        weights = np.exp((costs.min() - costs) / AS_GOOD)
        return following(weights / weights.sum())

    def _shifted(self, course: Array) -> Array:
        """How the views change with a shift by 1 mm along this course, [xyz, view, row, column]."""
        return self._to_shift.swapaxes(0, 1) * (course[self._frames, None, None] - course.mean()).astype(np.float32)

    def _by_turn(self) -> Array:
        """How the views change with the gantry's angle, from a turn that moves the field's rim by a voxel."""
        stage, start, orbit = self._stage, self._start, orbit_of(self._geometry)
        nudge = min(stage.grid.spacing) / orbit.radius
        ahead, behind = (
            stage.in_geometry(turned(stage.geometry, angle * orbit.axis)).projector.forward(
                start.volume, start.motion, self._misfit.views
            )
            for angle in (nudge, -nudge)
        )
        return (ahead - behind) / np.float32(2 * nudge)

    def _stage_at(self, values: Array) -> Stage:
        change = Misalignment(*(values - self._now)[: len(GEOMETRY)])
        return self._stage.in_geometry(select(realigned(self._geometry, change), self._frames))

    def _sart(self, stage: Stage) -> Sart:
        weights = stage.without(self.views.held_out).weights
        return Sart(stage.projector, stage.backend, support=stage.support, weights=weights)
