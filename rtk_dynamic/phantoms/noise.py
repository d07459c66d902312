"""The noise of counted photons."""

import numpy as np

from rtk_dynamic.core.arrays import Array


def with_photon_noise(integrals: Array, photons: float, random: np.random.Generator) -> Array:
    """Line integrals from Poisson counts, where `photons` reach a pixel through air. A starved ray counts one."""
    counts = random.poisson(photons * np.exp(-integrals))
    return np.log(photons / np.maximum(counts, 1)).astype(np.float32)
