"""Poses that are free in every view, as the multiscale loop calls them. Tomosynthesis and rigid share this."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, TypedDict

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.estimation.misfit import Misfit
from rtk_dynamic.estimation.pose_step import damped, linearised
from rtk_dynamic.motion.bases.poses import Kinematics, RigidBodies
from rtk_dynamic.motion.model import Motion, still
from rtk_dynamic.pipeline.findings import Findings
from rtk_dynamic.pipeline.schedule import SolverFactory, Stage, Update
from rtk_dynamic.pipeline.verdict import NO_MOTION, Support, verdict_on

# All were tuned on the plates and the head of docs/tomosynthesis.md.
LONGEST_STEP = 2.0  # voxels; the linearisation holds no further
MUCH_LEFT = 0.3  # pixels of the last level: the shift that would cause the misfit that is left
NEARLY_ALL = 0.95  # of the misfit; what is left then is the thick slices' own error, however small the pixels
RESTART_EVERY = 3  # iterations between two looks for views that went astray


class Poses(TypedDict):
    centre_mm: list[float]
    shift_mm: list[list[list[float]]]
    turn_degrees: list[list[list[float]]]


@dataclass(frozen=True)
class PoseFindings(Findings):
    explained_share: float | None = None
    poses: Poses | None = None


class Doubt(NamedTuple):
    """What else some poses may be: a key of CAUSES if that makes them doubtful, and further warnings."""

    cause: str | None
    warnings: list[str]


class AlternativeStart(Protocol):
    """Proposes poses [view, piece, unknown] that lie too far from the present ones for Gauss-Newton to reach."""

    def afresh(self) -> Array:
        """From the projections alone."""

    def matching(self, volume: Array) -> Array:
        """Those that match a volume best."""

    def exchanges(self, poses: Array) -> list[Array]:
        """These poses with two pieces exchanged."""


@dataclass(frozen=True, eq=False)
class PoseSearch:
    """What one level looks for.

    `misfit` makes the level's data term, and `rank` is that of `damped`. `steps(hessians, gradients, poses, variance,
    rays)` solves for the change of the poses under the preset's prior, given the misfit of a ray and the rays of a
    view. `adjusted` adjusts the poses that are handed on. `align(stage, volume, poses, findings)` fits the geometry.
    `alternative` proposes other poses, far from these. With `judged`, a motion that explains too little is dropped,
    and one that leaves much is doubted, for the cause `too_simple`.
    `doubt(poses, hessians, misfit of a view, tried)` tells what else than a motion the poses may be; `tried(others)`
    is the share of their gain that other poses reach.
    `solver` reconstructs from nothing, for both comparisons.
    `warnings(poses, misfits by view)` words what is unsure in a motion that is kept.
    """

    kinematics: Kinematics
    reference: int
    misfit: Callable[[Stage], Misfit]
    steps: Callable[[Array, Array, Array, float, float], Array]
    solver: SolverFactory
    rank: float | None = None
    momentum: float = 0.0
    alternative: Callable[[Stage], AlternativeStart] | None = None
    adjusted: Callable[[Array], Array] | None = None
    align: Callable[[Stage, Array, Array, PoseFindings], PoseFindings] | None = None
    judged: bool = False
    too_simple: str | None = None
    doubt: Callable[[Array, Array, float, Callable[[Array], float]], Doubt] | None = None
    warnings: Callable[[Array, Array], list[str]] | None = None

    def __call__(self, stage: Stage, volume: Array, motion: Motion) -> "PoseEstimator":
        return PoseEstimator(self, stage, self.kinematics.poses(motion))


class PoseEstimator:
    """See `Estimator`. The reference view moves like the others and is put back at the end: held still, it would have
    to drag the volume and all other views along, which takes many iterations."""

    def __init__(self, search: PoseSearch, stage: Stage, poses: Array) -> None:
        self._search, self._stage, self._misfit = search, stage, search.misfit(stage)
        self._poses = self._before_momentum = poses
        self._alternative, self._done = search.alternative(stage) if search.alternative else None, 0

    def cycle(self, volume: Array, update: Update) -> tuple[Array, float]:
        motion, residual = self._step(volume)
        return update(volume, motion), residual

    def _step(self, volume: Array) -> tuple[Motion, float]:
        kinematics = self._search.kinematics
        self._done += 1
        if self._alternative and self._done == 1:
            starts = self._alternative.afresh(), self._poses
            (other, ours), variances = zip(*(self._tried(poses) for poses in starts), strict=True)
            # Layers in another order fit nearly as well, and the alternative's order is the one with the least drift.
            self._poses = self._before_momentum = ours if variances[1] < (1 - NO_MOTION) * variances[0] else other
            return kinematics.motion(self._poses), max(variances) ** 0.5
        if self._done % RESTART_EVERY == 0:
            leap = self._reinitialised(volume, self._poses) - self._poses
            self._poses, self._before_momentum = self._poses + leap, self._before_momentum + leap
        better, variance = self._stepped(volume, self._poses)
        # The volume absorbs part of any error and gives it back only slowly; momentum hastens that.
        advance = better - self._before_momentum
        onwards = np.vdot(advance, better - self._poses) > 0
        self._poses = better + self._search.momentum * advance if onwards else better
        self._before_momentum = better
        return kinematics.motion(self._poses), variance**0.5

    def finish(self, volume: Array, findings: PoseFindings) -> tuple[Motion, PoseFindings]:
        search, kinematics = self._search, self._search.kinematics
        poses = search.adjusted(self._before_momentum) if search.adjusted else self._before_momentum
        poses = kinematics.relative_to(poses, search.reference)
        motion = kinematics.motion(poses)
        if search.align:
            findings = search.align(self._stage, volume, poses, findings)
        if not search.judged:
            return motion, findings
        after, before = self._unbiased_variances(motion, still(len(poses)))
        gain = 1 - after / before
        left = (after / _variance_of_a_pixels_shift(self._misfit)) ** 0.5
        too_simple = search.too_simple is not None and NO_MOTION <= gain < NEARLY_ALL and left > MUCH_LEFT
        doubt = Doubt(search.too_simple if too_simple else None, [])
        if search.doubt and gain >= NO_MOTION:

            def tried(others: Array) -> float:
                return (1 - self._unbiased_variances(kinematics.motion(others))[0] / before) / gain

            hessians, _, variance = linearised(self._misfit, volume, kinematics, self._poses)
            doubt = search.doubt(poses, hessians, variance * self._misfit.rays_a_view, tried)
        verdict = verdict_on(Support(gain, "narrow", doubt.cause) if doubt.cause else Support(gain))
        findings = replace(findings.with_verdict(verdict).with_warnings(*doubt.warnings), explained_share=gain)
        if verdict["motion"] == "none":
            return still(len(poses)), findings
        if search.warnings:
            findings = findings.with_warnings(*search.warnings(poses, self._by_view(volume, self._poses)))
        if isinstance(kinematics, RigidBodies):
            shifts, turns = (np.round(each, 4).tolist() for each in kinematics.movements(poses))
            stored = Poses(centre_mm=kinematics.centre.tolist(), shift_mm=shifts, turn_degrees=turns)
            findings = replace(findings, poses=stored)
        return motion, findings

    def _stepped(self, volume: Array, poses: Array) -> tuple[Array, float]:
        hessians, gradients, variance = linearised(self._misfit, volume, self._search.kinematics, poses)
        steps = self._search.steps(
            damped(hessians, self._search.rank), gradients, poses, variance, self._misfit.rays_a_view
        )
        longest = LONGEST_STEP * np.median(self._stage.grid.spacing)
        return poses + steps * longest / max(np.abs(steps).max(), longest), variance

    def _tried(self, poses: Array) -> tuple[Array, float]:
        """Poses after a few iterations from a fresh volume, and their misfit.

        This alternates outside the multiscale loop, which holds one volume: each start must be judged on its own.
        """
        solver, motion = self._search.solver(self._stage), self._search.kinematics.motion
        volume = solver.reconstruct(None, motion(poses), lambda done: None)
        for done in range(2 * RESTART_EVERY):
            poses = self._stepped(volume, self._reinitialised(volume, poses) if done == RESTART_EVERY else poses)[0]
            volume = solver.update(volume, motion(poses))
        return poses, self._misfit.variance(self._misfit.residual(volume, motion(poses)))

    def _reinitialised(self, volume: Array, poses: Array) -> Array:
        """In each view the best of these poses, the alternative's matches, and these poses with two layers
        exchanged."""
        if self._alternative is None:
            return poses
        candidates = [self._alternative.matching(volume), *self._alternative.exchanges(poses)]
        for _ in range(2):
            candidates = [self._stepped(volume, other)[0] for other in candidates]
        choices = np.array([poses, *candidates])
        return choices[np.argmin([self._by_view(volume, each) for each in choices], 0), np.arange(len(poses))]

    def _by_view(self, volume: Array, poses: Array) -> Array:
        residual = self._misfit.residual(volume, self._search.kinematics.motion(poses))
        return (residual * self._misfit.weigh(residual)).sum((1, 2))

    def _unbiased_variances(self, *motions: Motion) -> list[float]:
        """Each motion's misfit, from a fresh volume that is sampled at the voxels' centres.

        A motion can gain by fitting the errors of the level's own interpolation, and that gain does not carry over.
        """
        stage = self._stage
        stage = replace(stage, projector=stage.backend(stage.geometry, stage.grid, (0, 0, 0), stage.support))
        solver, misfit = self._search.solver(stage), self._search.misfit(stage)
        return [
            misfit.variance(misfit.residual(solver.reconstruct(None, each, lambda done: None), each))
            for each in motions
        ]


def _variance_of_a_pixels_shift(misfit: Misfit) -> float:
    images = misfit.projections
    return float(np.mean([misfit.variance(np.gradient(images, axis=k)) for k in (1, 2) if images.shape[k] > 1]))
