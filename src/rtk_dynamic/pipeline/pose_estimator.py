"""Poses that are free in every view, as the multiscale loop calls them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..estimation.misfit import Misfit
from ..estimation.pose_step import damped, linearised
from ..motion.model import Motion, still
from ..motion.poses import Kinematics, RigidBodies
from .schedule import Solver, Stage

NO_MOTION = 0.1  # the share of the misfit that a motion must explain
LONGEST_STEP = 2.0  # voxels; the linearisation holds no further


@dataclass(frozen=True, eq=False)
class PoseSearch:
    """What one level looks for.

    `misfit` makes the level's data term, and `rank` is that of `damped`. `steps(hessians, slopes, poses, variance)`
    solves for the change of the poses under the preset's prior. `settled` adjusts the poses that are handed on.
    `rival` proposes other poses to start from. With `judged`, a motion that explains too little is dropped.
    `solver` reconstructs from nothing, for both comparisons.
    """

    kinematics: Kinematics
    reference: int
    misfit: Callable[[Stage], Misfit]
    steps: Callable[[Array, Array, Array, float], Array]
    solver: Callable[[Stage], Solver]
    rank: float | None = None
    momentum: float = 0.0
    rival: Callable[[Stage], Array] | None = None
    settled: Callable[[Array], Array] = lambda poses: poses
    judged: bool = False

    def __call__(self, stage: Stage, volume: Array, motion: Motion) -> "PoseEstimator":
        return PoseEstimator(self, stage, self.kinematics.poses(motion))


class PoseEstimator:
    """See `Estimator`. The reference view moves like the others and is put back at the end: held still, it would have
    to drag the volume and all other views along, which takes many iterations."""

    def __init__(self, search: PoseSearch, stage: Stage, poses: Array) -> None:
        self._search, self._stage, self._misfit = search, stage, search.misfit(stage)
        self._poses = self._unhastened = poses
        self._rival = search.rival

    def step(self, volume: Array) -> tuple[Motion, float]:
        kinematics = self._search.kinematics
        if self._rival:
            starts, self._rival = [self._rival(self._stage), self._poses], None
            (rival, ours), variances = zip(*(self._tried(poses) for poses in starts), strict=True)
            # Layers in another order fit nearly as well, and the rival's order is the one with the least drift.
            self._poses = self._unhastened = ours if variances[1] < (1 - NO_MOTION) * variances[0] else rival
            return kinematics.motion(self._poses), max(variances) ** 0.5
        better, variance = self._stepped(volume, self._poses)
        # The volume absorbs part of any error and gives it back only slowly; momentum hastens that.
        progress = better - self._unhastened
        onwards = np.vdot(progress, better - self._poses) > 0
        self._poses, self._unhastened = better + onwards * self._search.momentum * progress, better
        return kinematics.motion(self._poses), variance**0.5

    def finish(self, volume: Array, record: dict[str, Any]) -> Motion:
        search, kinematics = self._search, self._search.kinematics
        poses = kinematics.relative_to(search.settled(self._unhastened), search.reference)
        motion = kinematics.motion(poses)
        if not search.judged:
            return motion
        solver = search.solver(self._stage)
        after, before = (
            self._misfit.variance(self._misfit.residual(solver.settle(None, each, lambda done: None), each))
            for each in (motion, kinematics.motion(0 * poses))
        )
        record["explained_share"] = gain = 1 - after / before
        if gain < NO_MOTION:
            record["warnings"].append(
                f"No motion was found: the best estimate explains only {max(gain, 0):.0%} of the mismatch. "
                "The volume is not compensated."
            )
            return still(len(poses))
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
        for _ in range(4):
            poses = self._stepped(volume, poses)[0]
            volume = solver.refresh(volume, motion(poses))
        return poses, self._misfit.variance(self._misfit.residual(volume, motion(poses)))
