"""One Gauss-Newton step for the amplitudes of the relaxed modes, free in every view (Jailin et al., equation 8)."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.motion.model import Motion

from .misfit import Misfit
from .priors import Precision

DAMPING = 0.01  # of the mean curvature; a view that is blind to a mode would else take a huge step


def time_step(
    misfit: Misfit, volume: Array, motion: Motion, residual: Array, precision: Precision, weights: Array
) -> Array:
    """The relaxed amplitudes [view, mode] that minimise Γ + Σ_j weights_j σ_jᵀ Q_j σ_j, linearised."""
    current = motion.amplitudes[misfit.views, : len(weights)]
    blocks, descent = normal_equations(misfit, sensitivities_of(misfit, volume, motion, len(weights)), residual)
    data = sparse.block_diag(blocks + np.diag(DAMPING * np.einsum("tjj->j", blocks) / len(blocks) + 1e-30), "csc")

    def prior(amplitudes: Array) -> Array:
        return (weights * precision(amplitudes.reshape(current.shape))).ravel()

    system = LinearOperator(data.shape, lambda change: data @ change + prior(change), dtype=float)
    roughly = LinearOperator(data.shape, splu(sparse.csc_array(data + precision.banded(weights))).solve, dtype=float)
    return current + cg(system, descent.ravel() - prior(current), M=roughly)[0].reshape(current.shape)


def sensitivities_of(misfit: Misfit, volume: Array, motion: Motion, count: int) -> Array:
    """How the misfit's views change with the amplitudes of the first so many modes, [view, mode, row, column]."""
    alone = np.broadcast_to(np.eye(count), (len(misfit.views), count, count))
    return misfit.projector.linearise(volume, motion, misfit.views, motion.modes[:count], alone)


def normal_equations(misfit: Misfit, sensitivities: Array, residual: Array) -> tuple[Array, Array]:
    """Sᵀ W S [view, unknown, unknown] and Sᵀ W r [view, unknown] of each view, for S [view, unknown, row, column]."""
    weighed = misfit.weigh(sensitivities).reshape(*sensitivities.shape[:2], residual[0].size)
    blocks = weighed @ sensitivities.reshape(weighed.shape).swapaxes(1, 2)
    return blocks.astype(float), (weighed @ residual.reshape(len(residual), -1, 1))[..., 0].astype(float)
