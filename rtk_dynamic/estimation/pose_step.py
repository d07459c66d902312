"""One Gauss-Newton step for the poses of all views (Barbieri et al. 2024, equation 8)."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.motion.bases.poses import Kinematics

from .misfit import Misfit
from .time_step import normal_equations

VALUES_AT_ONCE = 2**22  # of the sensitivities
LEAST_DAMPING = 1e-4  # of the largest eigenvalue; it stands for the paper's 0, under which a blind view would fly off
# Both were tuned on the head of data_recipes/rigid_head.py, so they suit heads rather than small samples.
JUMP = 0.5  # mm between neighbouring views, above which a larger move costs hardly more
JITTER = 0.02  # mm between neighbouring views, below which the prior smooths instead of flattening


def linearised(misfit: Misfit, volume: Array, kinematics: Kinematics, poses: Array) -> tuple[Array, Array, float]:
    """The Hessians SᵀWS [view, unknown, unknown], the gradients SᵀWr [view, unknown], and the misfit for each ray."""
    motion, tangents = kinematics.motion(poses), list(kinematics.tangents(poses))
    residual = misfit.residual(volume, motion)
    parts = []
    for views in np.array_split(misfit.views, min(residual.size * poses[0].size // VALUES_AT_ONCE + 1, len(poses))):
        images = [misfit.projector.linearise(volume, motion, views, fields, mix[views]) for fields, mix in tangents]
        images.append(blurrings(misfit.projections[views] - residual[views]))
        parts.append(normal_equations(replace(misfit, views=views), np.concatenate(images, 1), residual[views]))
    hessians, gradients = (np.concatenate(each) for each in zip(*parts, strict=True))
    return *eliminated(hessians, gradients, poses[0].size), misfit.variance(residual)


def blurrings(images: Array) -> Array:
    """How images [view, row, column] change with a little more blur, [view, (down, across, both), row, column].

    Interpolation blurs a view more or less, by where its samples fall between the voxels. Unless the blur is fitted
    too, a view shifts along its rays merely to get the right amount.
    """
    rim = np.pad(images, ((0, 0), (1, 1), (1, 1)), "edge")
    down, across = np.diff(rim[:, :, 1:-1], 2, 1), np.diff(rim[:, 1:-1], 2, 2)
    return np.stack([down, across, rim[:, 2:, 2:] + rim[:, :-2, :-2] - rim[:, 2:, :-2] - rim[:, :-2, 2:]], 1)


def eliminated(hessians: Array, gradients: Array, count: int) -> tuple[Array, Array]:
    """The normal equations of the first `count` unknowns when the others are free: Schur's complement."""
    coupling = hessians[:, :count, count:] @ np.linalg.pinv(hessians[:, count:, count:], 1e-5)
    rest = hessians[:, :count, :count] - coupling @ hessians[:, count:, :count]
    return (rest + rest.swapaxes(1, 2)) / 2, gradients[:, :count] - (coupling @ gradients[:, count:, None])[..., 0]


def damped(hessians: Array, rank: float | None) -> Array:
    """H + μ I for each view. μ is the eigenvalue that lies the fraction `rank` down the list, or nearly 0 for None.

    The paper's γ₂ and γ₇ of nine are 2 / 9 and 7 / 9. Directions with less curvature than μ hardly move.
    """
    eigenvalues, count = np.linalg.eigvalsh(hessians)[:, ::-1], hessians.shape[1]
    tikhonov = np.full(len(hessians), LEAST_DAMPING * eigenvalues[:, 0].mean() + 1e-30)
    if rank is not None:
        tikhonov = np.maximum(tikhonov, eigenvalues[:, max(round(rank * count), 1) - 1])
    return hessians + tikhonov[:, None, None] * np.eye(count)


def discounted(hessians: Array, gradients: Array, floor: float) -> tuple[Array, Array]:
    """The normal equations of each view, with a direction of curvature h weighted by h / (h + `floor`).

    The volume's own streaks and aliasing give some curvature, and a pull, even where the body gives none, as in the
    turn of a cylinder about its axis. Their pull would be followed however far, since no real feature holds it back.
    """
    shares = hessians @ np.linalg.inv(hessians + floor * np.eye(hessians.shape[1]))
    return shares @ hessians, (shares @ gradients[..., None])[..., 0]


def free_steps(hessians: Array, gradients: Array, poses: Array, stiffness: Array) -> Array:
    """Each view's own step [view, unknown], which also keeps aᵀ `stiffness` a small, for a = pose − mean pose."""
    pull = (poses - poses.mean(0)) @ stiffness
    return np.linalg.solve(hessians + stiffness, (gradients - pull)[..., None])[..., 0]


def steady_steps(hessians: Array, gradients: Array, poses: Array, weight: float) -> Array:
    """The steps [view, unknown] under the prior `weight` × Σ_t JUMP × ln(1 + ‖pose(t + 1) − pose(t)‖ / JUMP).

    A jump costs less than a slow move of the same size, so it stays sharp; and what a view is blind to, such as a
    shift along its rays, is taken from its neighbours.
    """
    count, unknowns = poses.shape
    difference = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(count - 1, count))
    data, steps = sparse.block_diag(list(hessians), "csc"), np.zeros_like(poses)
    for slack in JITTER * np.array([16, 4, 1, 1]):
        chain = difference.T @ sparse.diags_array(weight * _reweighted(poses + steps, slack)) @ difference
        prior = sparse.kron(chain, sparse.eye_array(unknowns), "csc")
        steps = spsolve(data + prior, gradients.ravel() - prior @ poses.ravel()).reshape(poses.shape)
    return steps


def steadiest(poses: Array, pattern: Array) -> Array:
    """Poses [view, unknown] plus the multiple of `pattern` that the prior of `steady_steps` likes best."""
    change = np.diff(pattern, axis=0)
    for slack in JITTER * np.array([50, 16, 4, 1, 1, 1]):
        weighed = _reweighted(poses, slack)[:, None] * change
        poses = poses - pattern * np.vdot(weighed, np.diff(poses, axis=0)) / np.vdot(weighed, change)
    return poses


def _reweighted(poses: Array, slack: float) -> Array:
    """The weights of the squared moves between views under which least squares lowers the prior."""
    lengths = np.hypot(np.linalg.norm(np.diff(poses, axis=0), axis=1), slack)
    return 1 / (lengths * (1 + lengths / JUMP))
