"""The projection through a moving volume as a linear operator, and least squares on it.

The operator is the system d_t = B_t Γ_t f of equation 10 in Desbat et al. 2007 (doi:10.1109/IEMBS.2007.4352393): Γ_t
deforms the volume and B_t projects it. The solver is LSQR (Paige and Saunders 1982, doi:10.1145/355984.355989).
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import linalg

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.projectors.interface import Projector

from .weights import half_fan_weights


def linear_operator(projector: Projector, motion: Motion) -> linalg.LinearOperator:
    """A, from a flattened volume [z, y, x] to flattened projections [view, row, column], and its transpose.

    The density correction is not linear in the volume, so it is left out.
    """
    rigid_density = Motion(motion.control_grid, motion.modes, motion.amplitudes) if motion.tissue else motion
    views, stack = np.arange(len(motion)), (len(motion), *projector.geometry.shape)

    def forward(volume: Array) -> Array:
        return projector.forward(np.asarray(volume, np.float32).reshape(projector.grid.shape), rigid_density, views)

    def back(images: Array) -> Array:
        return projector.back(np.asarray(images, np.float32).reshape(stack), rigid_density, views)

    shape = (int(np.prod(stack)), projector.grid.count)
    return linalg.LinearOperator(shape, lambda f: forward(f).ravel(), lambda p: back(p).ravel(), dtype=np.float32)


def lsqr(
    projector: Projector,
    projections: Array,
    motion: Motion,
    iterations: int,
    start: Array | None = None,
    *,
    support: Array | None = None,
    weights: Array | None = None,
    on_progress: Callable[[float], None] = lambda done: None,
) -> Array:
    """The volume [z, y, x] after some iterations of LSQR on ‖W^½ (p − A f)‖².

    W is `weights` [view, row, column] times the half-fan weights. Stopping early is the only regularisation.
    A density correction is taken at its value for the starting volume.
    """
    if motion.tissue and start is None and iterations > 1:
        half = iterations // 2
        run = partial(lsqr, projector, projections, motion, support=support, weights=weights)
        start = run(half, on_progress=lambda done: on_progress(done / 2))
        return run(iterations - half, start, on_progress=lambda done: on_progress(0.5 + done / 2))
    plain, shape = linear_operator(projector, motion), projector.grid.shape
    redundancy = half_fan_weights(orbit_of(projector.geometry))
    roots = np.sqrt(redundancy if weights is None else redundancy * weights)
    inside = np.ones(shape, bool).ravel() if support is None else support.ravel()
    calls = iter(range(iterations + 1))

    def forward(volume: Array) -> Array:
        return (roots * plain.matvec(inside * volume).reshape(projections.shape)).ravel()

    def back(images: Array) -> Array:
        on_progress(next(calls, iterations) / iterations)
        return inside * plain.rmatvec((roots * images.reshape(projections.shape)).ravel())

    volume, residual = np.zeros(shape, np.float32), projections
    if start is not None:
        volume[...] = start * inside.reshape(shape)
        residual = projections - projector.forward(volume, motion, np.arange(len(motion)))
    weighted = linalg.LinearOperator(plain.shape, forward, back, dtype=np.float32)
    step = linalg.lsqr(weighted, (roots * residual).ravel(), atol=0, btol=0, conlim=0, iter_lim=iterations)[0]
    return volume + step.reshape(shape).astype(np.float32)
