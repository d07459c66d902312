"""One steady velocity field for a series of volumes, by Horn and Schunck's method.

The method is that of Horn and Schunck 1981 (doi:10.1016/0004-3702(81)90024-2), as section 3 of Ruymbeek and Vanroose
(arXiv:1905.00723) applies it to CT.

Each triple of successive volumes gives the system A_i v = b_i of their equation 9. The stack of equation 17 is solved
in the least-squares sense with the norms of A_i⁻¹, which is Σ A_i v = Σ b_i and the minimum of the summed energies.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator, cg

from rtk_dynamic.core.arrays import Array, along
from rtk_dynamic.core.grid import Grid, resample, resample_transposed
from rtk_dynamic.core.threads import in_parallel, thread_count
from rtk_dynamic.motion.flows import carried

# All are chosen with simulated scans in view, the last two so that the flow does not fit the streaks of moving scans.
WEIGHTS = 10.0 ** np.arange(1, -3.1, -0.5)  # the choices of λ, for volumes whose denser matter has the value 1
BLOCKS, SMALLEST_BLOCK = 16, 3  # of cross-validation: how many lie along the longest side, and their fewest nodes
WORSE = 0.01  # the rise of the misfit at which no smaller λ is tried
OF_MISFIT, OF_FLOW = 0.1, 0.01  # what a smoother flow may lose: fractions of the least misfit, and of Σ (v · ∇f)²

# Where conjugate gradients stop. Chosen; no tuning is recorded.
RELATIVE_RESIDUAL, MOST_ITERATIONS = 1e-3, 200


@dataclass(frozen=True, eq=False)
class Brightness:
    """The mean over triples of (∂f/∂t + v · ∇f)², for v = `velocity` + δ.

    It is δᵀ `tensor` δ + 2 `linear_term` · δ + `square`. These are [axis, axis, z, y, x], [axis, z, y, x] and
    [z, y, x] on the control grid, each a mean over the voxels around its node. `axes` are those along which there is
    more than one node; 0 is x.
    """

    control_grid: Grid
    axes: list[int]
    velocity: Array
    tensor: Array
    linear_term: Array
    square: Array

    def misfit(self, velocity: Array, where: Array) -> float:
        change = (velocity - self.velocity)[self.axes]
        linear = np.einsum("ij...,j...->i...", self.tensor, change) + 2 * self.linear_term
        return float((where * (self.square + (change * linear).sum(0))).sum())


class Fit(NamedTuple):
    """A `velocity` [xyz, z, y, x], and whether conjugate gradients reached RELATIVE_RESIDUAL."""

    velocity: Array
    converged: bool


def brightness(volumes: Sequence[Array], times: Array, grid: Grid, velocity: Array, control_grid: Grid) -> Brightness:
    """The constraint of constant brightness, linearised about a velocity [xyz, z, y, x] in mm per unit of `times`.

    Volumes are [z, y, x] on `grid`, and NaN where they are unknown.
    """
    axes = [k for k in range(3) if control_grid.size[k] > 1]
    pairs, index = np.triu_indices(len(axes) + 1), np.indices(grid.shape, np.float32)
    voxel = np.array(grid.spacing, np.float32)[::-1, None, None, None]

    def followed(other: int, middle: int) -> Array:
        shift = resample(carried(velocity, control_grid, times[other] - times[middle]), control_grid, grid)
        return ndimage.map_coordinates(volumes[other], index + shift[::-1] / voxel, order=1, mode="nearest")

    def products(middle: int) -> Array:
        before, after = followed(middle - 1, middle), followed(middle + 1, middle)
        mean = (before + volumes[middle] + after) / 3
        change = (after - before) / np.float32(times[middle + 1] - times[middle - 1])
        terms = np.array([*(np.gradient(mean, grid.spacing[k], axis=2 - k) for k in axes), change])
        terms[:, np.isnan(terms).any(0)] = 0
        return np.array(
            [resample_transposed(terms[i] * terms[j], control_grid, grid) for i, j in zip(*pairs, strict=True)]
        )

    middles = np.arange(1, len(volumes) - 1)
    parts = np.array_split(middles, min(thread_count(), len(middles)))
    total = np.sum(in_parallel(lambda part: reduce(np.add, map(products, part)), parts), 0)
    moments = np.zeros((len(axes) + 1, len(axes) + 1, *control_grid.shape))
    voxels_a_node = np.prod(np.divide(control_grid.spacing, grid.spacing)[axes])
    moments[pairs] = moments[pairs[::-1]] = total / (len(middles) * voxels_a_node)
    return Brightness(control_grid, axes, velocity, moments[:-1, :-1], moments[:-1, -1], moments[-1, -1])


def horn_schunck(data: Brightness, weight: float, where: Array | int = 1, start: Array | None = None) -> Fit:
    """The velocity that minimises Σ where × misfit + λ ‖∇v − mean ∇v‖².

    This is equation 8, with the mean gradient at the boundary where the paper has none. So a uniform rotation or strain
    is not held back.
    """
    control_grid, shape, tensor = data.control_grid, data.linear_term.shape, (where * data.tensor).astype(np.float32)

    def system(vector: Array) -> Array:
        field = vector.reshape(shape)
        data_term = np.einsum("ij...,j...->i...", tensor, field)
        return (data_term + np.float32(weight) * _roughness(field, control_grid)).ravel()

    # Cosines diagonalise the Laplacian, so the system with the mean tensor is quick to invert.
    cosines = [fft.dct(np.eye(count, dtype=np.float32), axis=0, norm="ortho") for count in control_grid.size]
    waves = [
        2 / h * np.sin(np.pi / 2 * np.arange(n) / n)
        for n, h in zip(control_grid.size, control_grid.spacing, strict=True)
    ]
    stiffness = weight * reduce(np.add.outer, [wave**2 for wave in waves[::-1]])
    spectrum = (stiffness + np.einsum("ii...", tensor).mean() / len(tensor) + 1e-12).astype(np.float32)

    def rough_inverse(vector: Array) -> Array:
        field = vector.reshape(shape)
        for k in data.axes:
            field = along(cosines[k], field, -1 - k)
        field = field / spectrum
        for k in data.axes:
            field = along(cosines[k].T, field, -1 - k)
        return field.ravel()

    gradient = where * data.linear_term + weight * _roughness(data.velocity[data.axes], control_grid)
    right = -gradient.astype(np.float32).ravel()
    guess = None if start is None else (start - data.velocity)[data.axes].ravel()
    matrix, inverse = (LinearOperator((right.size,) * 2, f, dtype=np.float32) for f in (system, rough_inverse))
    change, status = cg(matrix, right, guess, rtol=RELATIVE_RESIDUAL, maxiter=MOST_ITERATIONS, M=inverse)
    velocity = data.velocity.copy()
    velocity[data.axes] += change.reshape(shape)
    return Fit(velocity, status == 0)


def cross_validate(data: Brightness) -> tuple[float, float]:
    """The largest λ with which either colour of a chessboard predicts the other nearly best, and the fraction of the
    misfit that the best explains.

    The very best λ is too small, since it also predicts the artefacts of scans that are not compensated.
    """
    side = max(round(max(data.control_grid.size) / BLOCKS), SMALLEST_BLOCK)
    side = min(side, max(data.control_grid.size) // 2)
    black = (np.indices(data.control_grid.shape) // side).sum(0) % 2
    colours, fits = (black, 1 - black), [data.velocity] * 2
    misfits: list[float] = []
    for weight in WEIGHTS:
        jobs = [(weight, 2 * colour, fit) for colour, fit in zip(colours, fits, strict=True)]
        solved = in_parallel(lambda job: horn_schunck(data, *job), jobs)
        if misfits and not all(fit.converged for fit in solved):  # a smaller λ is conditioned worse still
            break
        fits = [fit.velocity for fit in solved]
        misfits.append(sum(data.misfit(fit, 1 - colour) for fit, colour in zip(fits, colours, strict=True)))
        if misfits[-1] > (1 + WORSE) * min(misfits):
            break
    least, total, flow = min(misfits), data.square.sum(), fits[0][data.axes]
    # Where noise makes up the misfit, a fraction of it would hide real motion.
    slack = min(OF_MISFIT * least, OF_FLOW * (flow[:, None] * data.tensor * flow).sum())
    chosen = WEIGHTS[np.argmax(np.array(misfits) <= least + max(slack, 0))]
    return float(chosen), float(1 - least / total) if total else 0.0


def _roughness(field: Array, control_grid: Grid) -> Array:
    """Half the gradient of Σ ‖∇v − mean ∇v‖² over the nodes, for v [component, z, y, x]."""
    total = np.zeros_like(field)
    for k in np.flatnonzero(np.array(control_grid.size) > 1):
        lines, sums = field.swapaxes(1, 3 - k), total.swapaxes(1, 3 - k)
        gradient = np.diff(lines, axis=1) / np.float32(control_grid.spacing[k] ** 2)
        gradient -= gradient.mean((1, 2, 3), keepdims=True)
        sums[:, 1:] += gradient
        sums[:, :-1] -= gradient
    return total
