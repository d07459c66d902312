"""One step for the volume, with the motion held: conjugate gradients on the objective's own misfit and prior.

SART weighs the residual otherwise, so it starts a level but cannot finish it.
"""

from dataclasses import replace

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.motion.model import Motion

from .misfit import Misfit, inner

ITERATIONS = 2  # each costs two projections; tuned on the cohort of docs/accuracy.md


def total_variation(volume: Array, softness: float) -> float:
    """Σ √(|∇f|² + softness²), by differences between cubic voxels. Below the `softness` it keeps no edge."""
    return float(_steepness(volume, softness).sum(dtype=float))


def volume_step(
    misfit: Misfit, volume: Array, motion: Motion, residual: Array, scale: Array, weight: float, softness: float
) -> Array:
    """A volume that is nearer the minimum of Γ + weight × `total_variation`, and nowhere negative.

    `scale` [z, y, x] is the inverse of how well each voxel is seen, and 0 where there can be no matter.
    """
    projector, views, linear = misfit.projector, misfit.views, replace(motion, tissue=0.0)
    tension = np.float32(weight / 2) / _steepness(volume, softness)  # a quadratic that touches the prior from above
    weighed, direction, earlier = misfit.weigh(residual), np.zeros_like(volume), np.inf
    for _ in range(ITERATIONS):
        descent = projector.back(weighed, motion, views) - _laplacian(volume, tension)
        scaled = descent * scale * ((volume > 0) | (descent > 0))
        if not (slope := inner(descent, scaled)):
            break
        direction, earlier = scaled + np.float32(slope / earlier) * direction, slope
        image = projector.forward(direction, linear, views)
        weighed_image = misfit.weigh(image)
        curvature = inner(image, weighed_image) + inner(direction, _laplacian(direction, tension))
        length = np.float32(inner(descent, direction) / curvature)
        volume, weighed = volume + length * direction, weighed - length * weighed_image
    return np.maximum(volume, 0)


def _differences(volume: Array) -> list[Array]:
    return [np.diff(volume, axis=axis, append=volume.take([-1], axis)) for axis in range(3)]


def _steepness(volume: Array, softness: float) -> Array:
    return np.sqrt(sum(map(np.square, _differences(volume))) + np.float32(softness**2))


def _laplacian(volume: Array, tension: Array) -> Array:
    """∇ᵀ (tension ∇f)."""
    flows = (tension * each for each in _differences(volume))
    return -np.sum([np.diff(flow, axis=axis, prepend=np.float32(0)) for axis, flow in enumerate(flows)], 0)
