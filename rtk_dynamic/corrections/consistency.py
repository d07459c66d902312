"""How far corrected projections are from those of any volume, and how that changes with each strength.

A wrong strength leaves rays that were measured twice in disagreement, gives air a line integral, and leaves a primary
beam in the collimator's shadow. A volume takes up much of any error, so each strength's effect on the projections is
reconstructed too, and only what its own volume leaves unexplained counts (variable projection).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rtk_dynamic.anatomy.body import matter_mask, uniform_matter
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.core.threads import in_parallel
from rtk_dynamic.projectors.interface import Backend
from rtk_dynamic.reconstruction.sart import Sart
from rtk_dynamic.reconstruction.weights import end_weights, half_fan_weights

from .coarse import SUBSET_SIZE, blurred, clear_of, lit_integrals, projected, seen, some_views, yielding
from .fitting import Equations, joined, tissue_equation, water_equations
from .frames import Frames
from .matter import bone_fraction
from .measurement import hardened, lit_primary, primary_fraction
from .noise import NORMAL_MEDIAN
from .state import State
from .strengths import Strengths

# All are chosen.
NUDGE = 0.01  # of a strength, for its derivative: well above single precision's rounding
OUTLIER = 2.5  # typical residuals, at which a ray counts half
FAINT_PRIMARY = 0.25  # the fraction of the signal at which a ray counts half
INDEPENDENT_RAYS = 300  # errors of the model are shared by many rays, so all lit ones count as only so many
SHADOW_ERROR = 0.0158  # of the signal, in the mean over the shadow: 5% in each of about ten independent parts
ABSORBING = (1, 1, 1, 0.7, 0.3)  # the relaxations of the passes in which a volume takes up a change


class Linearised(NamedTuple):
    """The `equations` of the fitted strengths, the `volume` they start from, and its `changes` [strength, z, y, x]."""

    equations: Equations
    volume: Array
    changes: Array


def linearised(frames: Frames, state: State, backend: Backend) -> Linearised:
    """About the state's strengths, from the lit rays, the shadow, and what the uniform matter should be.

    Of the two runs of the transport, one gives the residual and the other the derivatives. With one for both, the fit
    would lower the scatter just to be rid of the transport's own noise.
    """
    strengths, (views, projector, motion) = state.strengths, some_views(frames, state, backend)
    other, scatter = (state.scatter_on(frames, slice(run, run + 1)) for run in (0, 1))
    bone, predicted = (projected(each, frames, state, backend) for each in (bone_fraction(state.volume), state.volume))
    residual = (blurred(yielding(frames, lit_integrals(frames, strengths, other, bone), predicted)) - predicted)[views]
    # Errors of the haze add to the signal. In its logarithm, taking off too much would count more than too little.
    residual = -np.expm1(-np.maximum(residual, -1))
    expected, fraction = _expected(frames, strengths, scatter, bone, predicted)
    measured = clear_of(np.maximum(frames.saturated, frames.ignored)[views, frames.lit_rows])
    reliable = measured / (1 + (FAINT_PRIMARY / np.maximum(fraction[views], 0.01)) ** 2)
    near_matter = ndimage.maximum_filter(matter_mask(state.volume), 3) & state.support
    sart = Sart(projector, backend, support=near_matter, weights=reliable, subset_size=SUBSET_SIZE)
    linear, counted = replace(motion, tissue=0.0), frames.ignored[:, frames.shadow_rows] == 0

    def observed(trial: Strengths) -> tuple[Array, Array]:
        in_shadow = primary_fraction(frames, trial, scatter)[:, frames.shadow_rows][counted]
        return blurred(lit_integrals(expected, trial, scatter, bone)[views]), in_shadow

    def unexplained(images: Array) -> tuple[Array, Array]:
        absorbed = sart.run(images, linear, ABSORBING, positive=False)
        return images - projector.forward(absorbed, linear, np.arange(len(views))), absorbed

    trials = [strengths | {name: strengths[name] + NUDGE} for name in state.priors]
    (integrals, shadow), *nudged = in_parallel(observed, [strengths, *trials])
    effects = [(each - integrals) / NUDGE for each, _ in nudged]
    (residual, taken_up), *parts = in_parallel(unexplained, [residual, *effects])
    volume, changes = state.volume + taken_up, np.array([absorbed for _, absorbed in parts])

    orbit = orbit_of(projector.geometry)
    roots = _robust_roots(residual, reliable * (end_weights(projector.geometry, orbit) * half_fan_weights(orbit)))
    error = SHADOW_ERROR * np.sqrt(max(shadow.size, 1))
    equations = [
        Equations((roots * residual).ravel(), np.array([(roots * left).ravel() for left, _ in parts])),
        Equations(shadow / error, np.array([(each - shadow) / NUDGE / error for _, each in nudged])),
    ]
    if frames.kv is not None:
        anchor = water_equations if state.water else tissue_equation
        equations.append(anchor(volume, changes, uniform_matter(volume, seen(frames, state.grid))))
    return Linearised(joined(*equations), volume, changes)


def _expected(
    frames: Frames, strengths: Strengths, scatter: Array | None, bone: Array, predicted: Array
) -> tuple[Frames, Array]:
    """The frames that would give the `predicted` line integrals, and the primary fraction of their lit rows.

    Derivatives and weights come from these frames. Those of the measured ones follow the residual, and then any
    correction is penalised for raising the contrast of noise and breathing.
    """
    direct, signal = lit_primary(frames, strengths, scatter)
    wanted = np.exp(-hardened(frames, predicted, strengths["hardening"], bone))
    ideal = np.maximum(signal + wanted - direct, wanted)
    integrals = frames.integrals.copy()
    integrals[:, frames.lit_rows] -= (1 - frames.saturated[:, frames.lit_rows]) * np.log(ideal / signal)
    return replace(frames, integrals=integrals), wanted / ideal


def _robust_roots(residual: Array, weights: Array) -> Array:
    """Factors that put residuals in units of their errors, and leave out those that no strength will explain."""
    roots = np.sqrt(weights)
    if not roots.any():
        return roots
    typical = np.median(np.abs(roots * residual)[roots > 0.5 * roots.max()]) / NORMAL_MEDIAN + 1e-3
    roots /= np.sqrt(1 + (roots * residual / (OUTLIER * typical)) ** 2)
    return roots * np.sqrt(INDEPENDENT_RAYS / np.sum(roots**2)) / typical
