"""One Gauss-Newton step for the coefficients a_ij, with the time functions held (Jailin et al., equation 13).

The paper projects one sensitivity field S for each unknown. Here S is never formed: one adjoint pass gives Sᵀ W r for
all unknowns, one forward pass gives S d for a direction d, and the linear problem is solved over a few directions.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid, resample_transposed
from rtk_dynamic.core.orbit import pixel_size
from rtk_dynamic.core.threads import in_parallel
from rtk_dynamic.motion.bases.interface import SpaceBasis
from rtk_dynamic.motion.density import derivative
from rtk_dynamic.motion.model import Motion

from .misfit import Misfit, inner

FIT_LENGTH = 1.0  # mm over which a fit may smooth; chosen to be far below any element


def space_step(
    misfit: Misfit,
    volume: Array,
    motion: Motion,
    residual: Array,
    basis: SpaceBasis,
    start: Array,
    stiffness: Array,
    directions: int,
) -> Array:
    """The coefficients that minimise Γ / views + Σ_j stiffness_j a_jᵀ K a_j, linearised about those of `motion`.

    They are those of its first modes, and any others are held.
    """
    projector, views = misfit.projector, misfit.views
    amplitudes, by_mode = motion.amplitudes[views, : len(start)], (-1,) + (1,) * (start.ndim - 1)
    power = (amplitudes**2).sum(0).astype(np.float32).reshape(by_mode)
    seen = power * basis.lump(gradient_energy(volume, projector.grid, basis.control_grid)[None])
    # A first guess, for edges that run along a ray for one voxel; each direction then corrects it.
    gain = max(projector.grid.spacing) * misfit.ray_weights.mean() / pixel_size(projector.geometry).prod()

    def prior(coefficients: Array) -> Array:
        return (stiffness * len(views)).astype(np.float32).reshape(by_mode) * basis.roughness(coefficients)

    probe = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), start.shape)
    typical_prior = (probe * prior(probe)).reshape(len(start), -1).mean(1).reshape(by_mode)

    def rough_step(diagonal: Array, descent: Array) -> Array:
        return _solve(lambda step: diagonal * step + prior(step), descent, diagonal + typical_prior, 0.05)

    weighed = first_weighed = misfit.weigh(residual)
    coefficients = start
    steps, images, weighed_images, lengths = [], [], [], np.zeros(0, np.float32)
    for _ in range(directions):
        pull = projector.gradient(volume, motion, views, weighed, getattr(basis, "movable", None))
        descent = basis.reduce(pull[: len(start)]) - prior(coefficients)
        step = rough_step(np.float32(gain) * seen, descent)
        image = projector.linearise(volume, motion, views, basis.expand(step), amplitudes[:, None])[:, 0]
        if not image.any():
            break
        steps.append(step)
        images.append(image)
        weighed_images.append(misfit.weigh(image))
        gain = inner(image, weighed_images[-1]) / inner(step, seen * step)
        # The normal equations within the span of the directions so far.
        hessian = [
            [
                inner(image_i, weighed_j) + inner(step_i, prior(step_j))
                for step_j, weighed_j in zip(steps, weighed_images, strict=True)
            ]
            for step_i, image_i in zip(steps, images, strict=True)
        ]
        gradient = [
            inner(image_i, first_weighed) - inner(step_i, prior(start))
            for step_i, image_i in zip(steps, images, strict=True)
        ]
        lengths = np.linalg.lstsq(hessian, gradient, 1e-7)[0].astype(np.float32)
        coefficients = start + _combine(lengths, steps)
        weighed = first_weighed - _combine(lengths, weighed_images)
    return coefficients


def fit_coefficients(basis: SpaceBasis, fields: Array) -> Array:
    """The coefficients whose expansion is nearest to the fields, and smooth where the fields leave them open."""
    if exact := getattr(basis, "fit", None):
        return exact(fields)
    mass = basis.lump(np.ones_like(fields[:1]))
    slack = np.float32(FIT_LENGTH**2 / np.prod(basis.control_grid.spacing))

    def normal(coefficients: Array) -> Array:
        return basis.reduce(basis.expand(coefficients)) + slack * basis.roughness(coefficients)

    return _solve(normal, basis.reduce(fields), mass + 0.05 * mass.max(), 5e-3)


def _combine(lengths: Array, arrays: list[Array]) -> Array:
    return sum((length * array for length, array in zip(lengths, arrays, strict=True)), np.zeros((), np.float32))


def gradient_energy(volume: Array, grid: Grid, control_grid: Grid) -> Array:
    """∫ (∂f/∂x)² dV around each node of the control grid, and likewise for y and z: where motion can be seen."""

    def along_axis(axis: int) -> Array:
        return resample_transposed(np.square(derivative(volume, grid, axis)), control_grid, grid)

    return np.array(in_parallel(along_axis, range(3))) * np.float32(np.prod(grid.spacing))


def _solve(apply: Callable[[Array], Array], right: Array, diagonal: Array, tolerance: float) -> Array:
    """Conjugate gradients on arrays of any shape, scaled by a rough diagonal.

    It may stop short of the tolerance: every iterate lowers the cost, and the next Gauss-Newton step goes on from it.
    """
    scale = (1 / np.sqrt(diagonal + 1e-6 * diagonal.max() + 1e-30)).astype(np.float32)

    def scaled(vector: Array) -> Array:
        return (scale * apply(scale * vector.reshape(right.shape))).ravel()

    operator = LinearOperator((right.size,) * 2, scaled, dtype=np.float32)
    return scale * cg(operator, (scale * right).ravel(), rtol=tolerance, maxiter=60)[0].reshape(right.shape)
