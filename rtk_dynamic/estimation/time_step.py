"""One Gauss-Newton step for the amplitudes of the relaxed modes, free in every view (Jailin et al., equation 8)."""

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import spsolve

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.motion.time_functions import slope

from .misfit import Misfit


def time_step(
    misfit: Misfit, volume: Array, motion: Motion, relaxed: int, ridge: Array, smoothness: float, tie: float
) -> Array:
    """The amplitudes [frame, mode] with the first `relaxed` of them updated.

    It minimises Γ + Σ_j ridge_j ‖σ_j‖² + smoothness × h_j ‖σ_j″‖², linearised, where h_j is the mean curvature of Γ
    in one view's σ_j; so `smoothness` is a pure number. So is `tie`, which draws each further amplitude towards what is
    `following` from the first, and carries it through the views that cannot see its mode. Frames between the
    misfit's views, which must hold the first and the last, are interpolated. Its filter in time is not used, since
    slow changes in the depth of breathing are real.
    """
    views, count = misfit.views, len(misfit.views)
    alone = np.broadcast_to(np.eye(relaxed), (count, relaxed, relaxed))
    sensitivities = misfit.projector.linearise(volume, motion, views, motion.modes[:relaxed], alone)
    blocks, descent = normal_equations(misfit, sensitivities, misfit.residual(volume, motion))
    curvature = np.einsum("tjj->j", blocks) / count
    current = motion.amplitudes[views, :relaxed]
    pull = tie * curvature * (np.arange(relaxed) > 0)
    blocks += np.diag(pull)
    descent += pull * (following(current) - current)
    bend = sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(count - 2, count))
    prior = sparse.diags_array(np.tile(ridge, count)) + sparse.kron(bend.T @ bend, np.diag(smoothness * curvature))
    damping = np.diag(1e-2 * curvature + 1e-30)  # for views that are blind to a mode
    system = sparse.csc_array(sparse.block_diag(blocks + damping) + prior)
    change = spsolve(system, descent.ravel() - prior @ current.ravel()).reshape(count, relaxed)
    amplitudes = motion.amplitudes.copy()
    amplitudes[:, :relaxed] = CubicSpline(views, current + change)(np.arange(len(motion)))
    return amplitudes


def following(amplitudes: Array) -> Array:
    """The part of each amplitude [frame, mode] that follows from the first: from its value, square and two slopes."""
    signal = amplitudes[:, 0]
    rate = slope(signal)
    causes = np.stack([np.ones_like(signal), signal, signal**2, rate, slope(rate)], 1)
    return causes @ np.linalg.lstsq(causes, amplitudes, None)[0]


def normal_equations(misfit: Misfit, sensitivities: Array, residual: Array) -> tuple[Array, Array]:
    """Sᵀ W S [view, unknown, unknown] and Sᵀ W r [view, unknown] of each view, for S [view, unknown, row, column]."""
    weighed = misfit.weigh_in_space(sensitivities).reshape(*sensitivities.shape[:2], residual[0].size)
    blocks = weighed @ sensitivities.reshape(weighed.shape).swapaxes(1, 2)
    return blocks.astype(float), (weighed @ residual.reshape(len(residual), -1, 1))[..., 0].astype(float)
