"""How sure a motion is, from what the scan can see of it and what it leaves unexplained.

The fit's own covariance would describe noise alone, and is many times too small: most of the error comes from the
smoothness that fills in what cannot be seen, and from motion that the modes lack. So each error is a fraction of the
motion nearby, and that fraction grows where the data say less.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import central_rays
from rtk_dynamic.core.grid import Grid, covering, resample
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.motion.time_functions import period
from rtk_dynamic.motion.uncertainty import Uncertainty
from rtk_dynamic.reconstruction.metrics import soft_tissue

from .misfit import Misfit
from .time_step import normal_equations, sensitivities_of

# All are chosen, with the cases of docs/accuracy.md#uncertainty in view.
VIEWS = 60  # that are projected back, for the coverage and the local misfit
CURVATURE_VIEWS = 120  # in which the amplitudes' noise is found; it changes slowly as the gantry turns
NEARBY = 0.4  # of an element: the Gaussian within which the data and the motion count as local
CLEAR_CONTRAST = 0.3  # soft tissues an element: about the median in a chest
BLIND = 1.5  # the error where nothing is seen, beyond that where all is
LEAST_FRACTION = 0.05  # of the motion, however well it fits
AT_HALF, GROWTH = 0.15, 0.3  # the fraction if half of the mismatch is left, and its power of the odds
ENOUGH_BREATHS, ENOUGH_VOXELS = 12, 8  # in the scan, and in an element
FURTHER = 4.5  # times the first mode's relative error. The others are smaller, and what they miss is much like them
UNMODELLED = 0.25  # of the modes' own error
UNNOTICED = 0.001  # of an element: motion that can always be missed
ALONG_RAYS = 1.5  # times the unmodelled motion across them
CORRELATED = 2.0  # times what independent noise in the pixels would leave in an amplitude


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a scan says of a motion. The fields are on `control_grid`.

    Attributes:
        control_grid: Nodes in the reference state.
        element: The length in mm over which the motion is smooth.
        voxel: The side in mm of the voxels on which it was sought.
        body: [z, y, x], from 0 in air to 1 in and between tissue.
        contrast: The local root mean square of ∂f/∂x, ∂f/∂y and ∂f/∂z, in soft tissues per element, [xyz, z, y, x].
        coverage: The weight of the rays through a node, [z, y, x]; 1 in the middle of the field of view.
        local_misfit: The variance of their residual over that of all rays, [z, y, x].
        view_misfit: The same for each view, [frame].
        rays: The views' unit directions, [frame, xyz].
        amplitude_noise: The standard deviations [frame, mode] that independent noise in the pixels would leave.
    """

    control_grid: Grid
    element: float
    voxel: float
    body: Array
    contrast: Array
    coverage: Array
    local_misfit: Array
    view_misfit: Array
    rays: Array
    amplitude_noise: Array


def evidence_for(misfit: Misfit, volume: Array, motion: Motion, element: float) -> Evidence:
    """For a reference volume [z, y, x] on the projector's grid. The misfit must hold all views."""
    projector, grid = misfit.projector, misfit.projector.grid
    control_grid = covering(grid.bounds, np.maximum(element / 4, grid.spacing))

    def local(values: Array) -> Array:
        return resample(_nearby(values, grid, element), grid, control_grid)

    residual = misfit.residual(volume, motion)
    weights = np.broadcast_to(misfit.ray_weights.mean(0), residual.shape).astype(np.float32)
    if misfit.trust is not None:
        weights = weights * misfit.trust**2
    detail = residual - misfit.blurred(residual) if misfit.pixels_wide else residual
    squares = weights * detail**2
    variance = max(float(squares.sum(dtype=float) / weights.sum(dtype=float)), 1e-12)
    views = misfit.views[:: max(len(misfit.views) // VIEWS, 1)]
    rays, misfits = (local(projector.back(images[views], motion, views)) for images in (weights, squares))

    relative = volume / np.float32(soft_tissue(volume) or 1)
    body = local((relative > 0.1).astype(np.float32))
    smooth = ndimage.gaussian_filter(relative, 0.7, mode="nearest")  # noise and streaks are no landmarks
    contrast = np.zeros((3, *control_grid.shape), np.float32)
    for axis in np.flatnonzero(np.array(grid.size) > 1):
        contrast[axis] = element * np.sqrt(local(np.gradient(smooth, grid.spacing[axis], axis=2 - axis) ** 2))
    usual_rays = np.percentile(rays[body >= 0.5 * body.max()], 75)
    return Evidence(
        control_grid,
        element,
        min(grid.spacing),
        body,
        contrast,
        coverage=np.clip(rays / max(usual_rays, 1e-12), 0, 1),
        local_misfit=misfits / np.maximum(rays, 1e-3 * usual_rays + 1e-12) / variance,
        view_misfit=squares.sum((1, 2)) / np.maximum(weights.sum((1, 2)), 1e-12) / variance,
        rays=central_rays(projector.geometry),
        amplitude_noise=_amplitude_noise(misfit, volume, motion, residual),
    )


def uncertainty_from(
    evidence: Evidence, motion: Motion, gain: float, shift_errors: ArrayLike = (0, 0, 0)
) -> Uncertainty:
    """`gain` is the fraction of the mismatch in the held-out views that the motion explains.

    `shift_errors` [xyz] are the mm of a slow shift that cannot be told from errors of the geometry.
    """
    grid, element = evidence.control_grid, evidence.element
    fraction = relative_error(evidence, motion, gain) / np.sqrt(3)  # it is shared among three axes

    across_rays = np.mean(1 - evidence.rays**2, 0)[:, None, None, None]
    information = across_rays * (evidence.coverage * evidence.contrast / CLEAR_CONTRAST) ** 2
    growth = np.sqrt((1 + BLIND**2 / (1 + information)) * np.maximum(evidence.local_misfit, 1))

    # What seems still beside moving parts may have been missed, so the body's mean counts as much as the local one.
    squares = np.sum(resample(motion.modes, motion.control_grid, grid) ** 2, 1, keepdims=True)
    usual = np.sum(squares * evidence.body, (2, 3, 4), keepdims=True) / max(evidence.body.sum(), 1e-12)
    sizes = np.sqrt((_nearby(squares, grid, element) + usual) / 2)
    sizes[1:] *= FURTHER
    whole = np.sqrt(np.tensordot(np.mean(motion.amplitudes**2, 0), sizes**2, 1))

    unmodelled = growth * np.hypot(UNMODELLED * fraction * whole, UNNOTICED * element)
    unmodelled = np.hypot(unmodelled, np.reshape(shift_errors, (3, 1, 1, 1)))
    along_rays = 1 + (ALONG_RAYS - 1) * evidence.rays**2
    frame_factors = along_rays * np.sqrt(np.maximum(evidence.view_misfit, 1))[:, None]
    return Uncertainty(
        grid, fraction * growth * sizes, CORRELATED * evidence.amplitude_noise, unmodelled, frame_factors
    )


def relative_error(evidence: Evidence, motion: Motion, gain: float) -> float:
    """The error over the motion, where the scan shows it well.

    If all the mismatch that is left were motion, that would be √((1 − gain) / gain). Much of it is noise and the
    volume's own error, so it grows more slowly. Neither few breaths nor coarse voxels show in the mismatch.
    """
    gain = float(np.clip(gain, 0.1, 1))
    from_mismatch = max(AT_HALF * ((1 - gain) / gain) ** GROWTH, LEAST_FRACTION)
    breaths = len(motion) / max(period(motion.amplitudes[:, 0]), 1) if len(motion.modes) else ENOUGH_BREATHS
    few = ENOUGH_BREATHS / np.clip(breaths, 2, ENOUGH_BREATHS)
    coarse = max(ENOUGH_VOXELS * evidence.voxel / evidence.element, 1)
    return float(from_mismatch * few**0.5 * coarse**0.5)


def _amplitude_noise(misfit: Misfit, volume: Array, motion: Motion, residual: Array) -> Array:
    frames, count = motion.amplitudes.shape
    if not count:
        return np.zeros((frames, 0))
    views = np.linspace(0, frames - 1, min(frames, CURVATURE_VIEWS)).round().astype(int)
    some = replace(misfit, views=views)
    blocks = normal_equations(some, sensitivities_of(some, volume, motion, count), residual[views])[0]
    curvature = np.column_stack([np.interp(misfit.views, views, each) for each in np.einsum("tjj->jt", blocks)])
    # An amplitude that a view cannot see is still no further off than its own spread.
    prior = CORRELATED**2 / np.maximum(motion.amplitudes.var(0), 1e-12)
    return 1 / np.sqrt(np.maximum(curvature, 0) / misfit.variance(residual) + prior)


def _nearby(values: Array, grid: Grid, element: float) -> Array:
    """The local mean of fields [..., z, y, x]."""
    widths = NEARBY * element / np.array(grid.spacing[::-1])
    return ndimage.gaussian_filter(values, widths, mode="nearest", axes=(-3, -2, -1))
