"""A shift of the whole patient, who settles or lies elsewhere after a cough: one vector times one course in time.

A volume absorbs most of a shift that lasts, so the steps of P-DVC hardly find it. It is fitted as the panel's offset
is, from what no volume can explain, and from the body's inside alone: each part of the outline shows in few views,
and the beam's errors are largest there.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rtk_dynamic.anatomy.anchors import inside_of, mobility_of
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import resample
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.core.threads import in_parallel
from rtk_dynamic.estimation.misfit import Misfit
from rtk_dynamic.estimation.time_step import normal_equations
from rtk_dynamic.estimation.variable_projection import Fit, fitted, unexplained_by_volume
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.pipeline.schedule import Stage
from rtk_dynamic.reconstruction.sart import Sart

SHIFT = "shift"  # the mode's name
# All were chosen with the cases of docs/accuracy.md in view.
STEADY = 0.2  # voxels; a smaller shift shows no course, and is taken as a steady drift
PIECES = 10  # of the scan; a sudden shift takes one
AS_GOOD = 0.07  # a course that explains this fraction less than the best has 1 / e of its weight


class Threshold(NamedTuple):
    """One component of a drift must exceed so many standard `errors` and `voxels`, in at most so many `views`."""

    errors: float
    voxels: float
    views: int


# A large shift is sought at once, since it blurs all that follows, and a small drift at the end. Without breathing
# nothing else says that the patient moved, and the faults of still scans passed for drifts of up to 11 errors.
LARGE, SMALL, ALONE = Threshold(5, 0.15, 170), Threshold(3, 0, 340), Threshold(12, 0.3, 170)


def with_bulk_shift(stage: Stage, misfit: Misfit, volume: Array, motion: Motion, least: Threshold) -> Motion:
    """The motion with the mode SHIFT, if the views ask for it."""
    grid, frames, voxel = motion.control_grid, len(motion), min(stage.grid.spacing)
    axis, on_nodes = int(np.abs(orbit_of(stage.geometry).axis).argmax()), resample(volume, stage.grid, grid)
    inside = inside_of(on_nodes, grid, axis)
    if not inside.any():
        return motion
    views, course = _Views(stage, misfit, volume, motion, inside, least.views), np.linspace(0, 1, frames)
    fit = views.vector_for(course)
    if not (np.abs(fit.values) > np.maximum(least.errors * fit.errors, least.voxels * voxel)).any():
        return motion
    vector = _credible(fit, least)
    if np.linalg.norm(vector) > STEADY * voxel:
        course = views.course_for(vector)
        vector = _credible(views.vector_for(course), least)
    mode = np.multiply.outer(course.std() * vector, mobility_of(on_nodes, grid, axis))
    return replace(
        motion,
        modes=np.concatenate([motion.modes, mode[None]]),
        amplitudes=np.column_stack([motion.amplitudes, (course - course.mean()) / course.std()]),
        names=(*motion.names, SHIFT),
    )


def _credible(fit: Fit, least: Threshold) -> Array:
    """Components that are well below the threshold shrink towards 0."""
    return fit.values**3 / (fit.values**2 + (min((least.errors - 1) / 2, 2) * fit.errors) ** 2 + 1e-30)


class _Views:
    """Some of the views, and what is left in them once the volume and each view's depth of breath have adapted."""

    def __init__(self, stage: Stage, misfit: Misfit, volume: Array, motion: Motion, inside: Array, most: int) -> None:
        self._frames = len(motion)
        self._views = views = np.arange(0, len(motion), -(-len(motion) // most))
        stage, self._motion = stage.in_views(views), replace(motion, amplitudes=motion.amplitudes[views])
        trust = None if misfit.trust is None else misfit.trust[views]
        self._misfit = Misfit(
            stage.projector, stage.projections, misfit.ray_weights, np.arange(len(views)), misfit.pixels_wide, 0, trust
        )
        self._sart = Sart(stage.projector, stage.backend, support=stage.support, weights=stage.weights)
        fields = np.concatenate([np.multiply.outer(np.eye(3, dtype=np.float32), inside), motion.modes[:1]])
        alone = np.broadcast_to(np.eye(len(fields)), (len(views), len(fields), len(fields)))
        sensitivities = stage.projector.linearise(volume, self._motion, self._misfit.views, fields, alone)
        self._to_shift, self._to_breath = np.split(sensitivities, [3], 1)
        self.residual = self._left_of(self._misfit.residual(volume, self._motion))

    def effect(self, course: Array, vector: Array) -> Array:
        """What is left of a shift by course [frame] × vector [xyz]."""
        shifts = np.outer(course[self._views] - course.mean(), vector).astype(np.float32)
        return self._left_of(np.einsum("vk,vkrc->vrc", shifts, self._to_shift))

    def vector_for(self, course: Array) -> Fit:
        return fitted(self._misfit, np.array(in_parallel(partial(self.effect, course), np.eye(3))), self.residual)

    def course_for(self, vector: Array) -> Array:
        """A course [frame] from 0 to 1: the mean of a steady drift and of sudden shifts, weighted by their fit.

        When a shift happened is often unsure, since the views that show it are those that face each other.
        """
        sudden = np.clip(np.linspace(0, PIECES, self._frames) - np.arange(PIECES)[:, None], 0, 1)
        effects = in_parallel(partial(self.effect, vector=vector), sudden)
        courses, effects = np.vstack([sudden, sudden.mean(0)]), [*effects, np.mean(effects, 0)]
        explained = np.array([fitted(self._misfit, effect[None], self.residual).explained for effect in effects])
        weights = np.exp((explained / explained.max() - 1) / AS_GOOD)
        return weights @ courses / weights.sum()

    def _left_of(self, images: Array) -> Array:
        images = unexplained_by_volume(self._sart, images, self._motion)
        hessians, gradients = normal_equations(self._misfit, self._to_breath, images)
        depths = (np.linalg.pinv(hessians) @ gradients[..., None]).astype(np.float32)
        return images - (depths[..., None] * self._to_breath).sum(1)
