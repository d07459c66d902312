"""Total-variation denoising, by Chambolle's projection."""

import numpy as np

from ..arrays import Array


def denoise(volume: Array, weight: float, iterations: int = 10) -> Array:
    """Approach the minimum of ½ ‖g − volume‖² + weight × Σ |∇g|, with differences between neighbouring voxels."""
    dual = [np.zeros_like(volume) for _ in range(3)]
    smooth = volume
    for _ in range(iterations):
        for axis, part in enumerate(dual):
            part.swapaxes(0, axis)[:-1] += np.diff(smooth, axis=axis).swapaxes(0, axis) / 7
        shrink = 1 / np.maximum(1, np.sqrt(dual[0] ** 2 + dual[1] ** 2 + dual[2] ** 2) / np.float32(weight))
        smooth = volume.copy("K")
        for axis, part in enumerate(dual):
            part *= shrink
            smooth += part
            smooth.swapaxes(0, axis)[1:] -= part.swapaxes(0, axis)[:-1]
    return smooth
