"""Poses that are free in every view, as the multiscale loop calls them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.estimation.misfit import Misfit
from rtk_dynamic.estimation.pose_step import damped, linearised
from rtk_dynamic.motion.bases.poses import Kinematics, RigidBodies
from rtk_dynamic.motion.model import Motion, still
from rtk_dynamic.pipeline.schedule import Solver, Stage

NO_MOTION = 0.1  # the share of the misfit that a motion must explain
LONGEST_STEP = 2.0  # voxels; the linearisation holds no further
MENDING = 3  # iterations between two looks for views that went astray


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

    `misfit` makes the level's data term, and `rank` is that of `damped`. `steps(hessians, slopes, poses, variance)`
    solves for the change of the poses under the preset's prior. `settled` adjusts the poses that are handed on.
    `rival` proposes other poses, far from these. With `judged`, a motion that explains too little is dropped.
    `solver` reconstructs from nothing, for both comparisons.
    `doubts(poses, misfits by view)` words what is unsure in a motion that is kept.
    """

    kinematics: Kinematics
    reference: int
    misfit: Callable[[Stage], Misfit]
    steps: Callable[[Array, Array, Array, float], Array]
    solver: Callable[[Stage], Solver]
    rank: float | None = None
    momentum: float = 0.0
    rival: Callable[[Stage], AlternativeStart] | None = None
    settled: Callable[[Array], Array] | None = None
    judged: bool = False
    doubts: Callable[[Array, Array], list[str]] | None = None

    def __call__(self, stage: Stage, volume: Array, motion: Motion) -> "PoseEstimator":
        return PoseEstimator(self, stage, self.kinematics.poses(motion))


class PoseEstimator:
    """See `Estimator`. The reference view moves like the others and is put back at the end: held still, it would have
    to drag the volume and all other views along, which takes many iterations."""

    def __init__(self, search: PoseSearch, stage: Stage, poses: Array) -> None:
        self._search, self._stage, self._misfit = search, stage, search.misfit(stage)
        self._poses = self._unhastened = poses
        self._rival, self._done = search.rival(stage) if search.rival else None, 0

    def step(self, volume: Array) -> tuple[Motion, float]:
        kinematics = self._search.kinematics
        self._done += 1
        if self._rival and self._done == 1:
            starts = self._rival.afresh(), self._poses
            (rival, ours), variances = zip(*(self._tried(poses) for poses in starts), strict=True)
            # Layers in another order fit nearly as well, and the rival's order is the one with the least drift.
            self._poses = self._unhastened = ours if variances[1] < (1 - NO_MOTION) * variances[0] else rival
            return kinematics.motion(self._poses), max(variances) ** 0.5
        if self._done % MENDING == 0:
            leap = self._mended(volume, self._poses) - self._poses
            self._poses, self._unhastened = self._poses + leap, self._unhastened + leap
        better, variance = self._stepped(volume, self._poses)
        # The volume absorbs part of any error and gives it back only slowly; momentum hastens that.
        progress = better - self._unhastened
        onwards = np.vdot(progress, better - self._poses) > 0
        self._poses, self._unhastened = better + onwards * self._search.momentum * progress, better
        return kinematics.motion(self._poses), variance**0.5

    def finish(self, volume: Array, record: dict[str, Any]) -> Motion:
        search, kinematics = self._search, self._search.kinematics
        poses = search.settled(self._unhastened) if search.settled else self._unhastened
        poses = kinematics.relative_to(poses, search.reference)
        motion = kinematics.motion(poses)
        if not search.judged:
            return motion
        after, before = self._unbiased_variances(motion, still(len(poses)))
        record["explained_share"] = gain = 1 - after / before
        if gain < NO_MOTION:
            record["warnings"].append(
                f"No motion was found: the best estimate explains only {max(gain, 0):.0%} of the mismatch. "
                "The volume is not compensated."
            )
            return still(len(poses))
        if search.doubts:
            record["warnings"] += search.doubts(poses, self._by_view(volume, self._poses))
        if isinstance(kinematics, RigidBodies):
            shifts, turns = (np.round(each, 4).tolist() for each in kinematics.movements(poses))
            record["poses"] = {"centre_mm": kinematics.centre.tolist(), "shift_mm": shifts, "turn_degrees": turns}
        return motion

    def _stepped(self, volume: Array, poses: Array) -> tuple[Array, float]:
        hessians, slopes, variance = linearised(self._misfit, volume, self._search.kinematics, poses)
        steps = self._search.steps(damped(hessians, self._search.rank), slopes, poses, variance)
        longest = LONGEST_STEP * np.median(self._stage.grid.spacing)
        return poses + steps * longest / max(np.abs(steps).max(), longest), variance

    def _tried(self, poses: Array) -> tuple[Array, float]:
        """Poses after a few iterations from a fresh volume, and their misfit."""
        solver, motion = self._search.solver(self._stage), self._search.kinematics.motion
        volume = solver.settle(None, motion(poses), lambda done: None)
        for done in range(2 * MENDING):
            poses = self._stepped(volume, self._mended(volume, poses) if done == MENDING else poses)[0]
            volume = solver.refresh(volume, motion(poses))
        return poses, self._misfit.variance(self._misfit.residual(volume, motion(poses)))

    def _mended(self, volume: Array, poses: Array) -> Array:
        """In each view the best of these poses, the rival's matches, and these poses with two layers exchanged."""
        if self._rival is None:
            return poses
        rivals = [self._rival.matching(volume), *self._rival.exchanges(poses)]
        for _ in range(2):
            rivals = [self._stepped(volume, rival)[0] for rival in rivals]
        choices = np.array([poses, *rivals])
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
            misfit.variance(misfit.residual(solver.settle(None, each, lambda done: None), each)) for each in motions
        ]
