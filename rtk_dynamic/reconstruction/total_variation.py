"""Total-variation denoising, on the dual problem of Chambolle 2004 (doi:10.1023/B:JMIV.0000011325.36760.1e).

Each step projects the dual field onto its bound, where that paper takes a semi-implicit step.
"""

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.compiled import kernel
from rtk_dynamic.core.threads import in_slabs

STEP = np.float32(1 / 7)  # the dual step; 1/6 is the limit of stability in three dimensions


def denoise(volume: Array, weight: float, iterations: int = 10, spacing: ArrayLike = 1.0) -> Array:
    """Approach the minimum of ½ ‖g − volume‖² + weight × Σ h |∇g|, for a volume [z, y, x].

    `spacing` is the voxels' size along x, y and z, and h the least of them: ∇g is per mm along every axis alike.
    """
    order = np.argsort(volume.strides)[::-1]  # the measure treats all axes alike, so take them as they lie in memory
    sizes = np.where(np.array(volume.shape) > 1, np.flip(spacing), np.max(spacing))  # a lone slice has no neighbour
    scales = (sizes.min() / sizes)[order].astype(np.float32)
    noisy = np.ascontiguousarray(volume.transpose(order), np.float32)
    smooth, dual = noisy.copy(), np.zeros((3, *np.add(noisy.shape, 1)), np.float32)
    for _ in range(iterations):
        in_slabs(lambda slab: _ascend(smooth, dual, STEP * scales, np.float32(weight), slab.start, slab.stop), noisy)
        in_slabs(lambda slab: _add_divergence(noisy, dual, scales, smooth, slab.start, slab.stop), noisy)
    return smooth.transpose(np.argsort(order))


@kernel
def _ascend(smooth: Array, dual: Array, steps: Array, weight: float, first: int, last: int) -> None:
    """dual ← dual + steps × differences, cut to the length `weight`. Each axis of `dual` starts with zeros."""
    ni, nj, nk = smooth.shape
    step_i, step_j, step_k = steps[0], steps[1], steps[2]
    for i in range(first, last):
        for j in range(nj):
            here, next_i, next_j = smooth[i, j], smooth[min(i + 1, ni - 1), j], smooth[i, min(j + 1, nj - 1)]
            p, q, r = dual[0, i + 1, j + 1, 1:], dual[1, i + 1, j + 1, 1:], dual[2, i + 1, j + 1, 1:]
            for k in range(nk - 1):
                r[k] += step_k * (here[k + 1] - here[k])
            for k in range(nk):
                a, b, c = p[k] + step_i * (next_i[k] - here[k]), q[k] + step_j * (next_j[k] - here[k]), r[k]
                shrink = weight / max(weight, np.sqrt(a * a + b * b + c * c))
                p[k], q[k], r[k] = a * shrink, b * shrink, c * shrink


@kernel
def _add_divergence(noisy: Array, dual: Array, scales: Array, smooth: Array, first: int, last: int) -> None:
    """smooth ← noisy + div (scales × dual)"""
    a, b, c = scales[0], scales[1], scales[2]
    for i in range(first, last):
        for j in range(noisy.shape[1]):
            p, q, r = dual[0, i + 1, j + 1, 1:], dual[1, i + 1, j + 1, 1:], dual[2, i + 1, j + 1]
            earlier_p, earlier_q, source, target = (
                dual[0, i, j + 1, 1:],
                dual[1, i + 1, j, 1:],
                noisy[i, j],
                smooth[i, j],
            )
            for k in range(len(source)):
                across = source[k] + a * p[k] - a * earlier_p[k] + b * q[k] - b * earlier_q[k]
                target[k] = across + c * r[k + 1] - c * r[k]
