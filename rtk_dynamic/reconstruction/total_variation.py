"""Total-variation denoising, on the dual problem of Chambolle 2004 (doi:10.1023/B:JMIV.0000011325.36760.1e).

Each step projects the dual field onto its bound, where that paper takes a semi-implicit step.
"""

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.compiled import kernel
from rtk_dynamic.core.threads import in_slabs

STEP = np.float32(1 / 7)  # the dual step; 1/6 is the limit of stability in three dimensions


def denoise(volume: Array, weight: float, iterations: int = 10) -> Array:
    """Approach the minimum of ½ ‖g − volume‖² + weight × Σ |∇g|, with differences between neighbouring voxels."""
    order = np.argsort(volume.strides)[::-1]  # the measure treats all axes alike, so take them as they lie in memory
    noisy = np.ascontiguousarray(volume.transpose(order), np.float32)
    smooth, dual = noisy.copy(), np.zeros((3, *np.add(noisy.shape, 1)), np.float32)
    for _ in range(iterations):
        in_slabs(lambda slab: _ascend(smooth, dual, np.float32(weight), slab.start, slab.stop), noisy)
        in_slabs(lambda slab: _add_divergence(noisy, dual, smooth, slab.start, slab.stop), noisy)
    return smooth.transpose(np.argsort(order))


@kernel
def _ascend(smooth: Array, dual: Array, weight: float, first: int, last: int) -> None:
    """dual ← dual + STEP ∇smooth, cut to the length `weight`. Each axis of `dual` starts with a layer of zeros."""
    ni, nj, nk = smooth.shape
    for i in range(first, last):
        for j in range(nj):
            here, next_i, next_j = smooth[i, j], smooth[min(i + 1, ni - 1), j], smooth[i, min(j + 1, nj - 1)]
            p, q, r = dual[0, i + 1, j + 1, 1:], dual[1, i + 1, j + 1, 1:], dual[2, i + 1, j + 1, 1:]
            for k in range(nk - 1):
                r[k] += STEP * (here[k + 1] - here[k])
            for k in range(nk):
                a, b, c = p[k] + STEP * (next_i[k] - here[k]), q[k] + STEP * (next_j[k] - here[k]), r[k]
                shrink = weight / max(weight, np.sqrt(a * a + b * b + c * c))
                p[k], q[k], r[k] = a * shrink, b * shrink, c * shrink


@kernel
def _add_divergence(noisy: Array, dual: Array, smooth: Array, first: int, last: int) -> None:
    """smooth ← noisy + div dual"""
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
                target[k] = source[k] + p[k] - earlier_p[k] + q[k] - earlier_q[k] + r[k + 1] - r[k]
