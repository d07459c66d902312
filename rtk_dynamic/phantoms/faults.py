"""What a real scanner adds to ideal line integrals. None of it is motion."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.scan import Scan


def scatter(integrals: Array, random: np.random.Generator) -> Array:
    """A broad glow from all that the beam crosses, about as strong as the primary behind the thickest parts."""
    primary = np.exp(-integrals)
    width = integrals.shape[2] / 6
    return -np.log(primary + 0.08 * ndimage.gaussian_filter(primary * integrals, (0, width, width)))


def hardening(integrals: Array, random: np.random.Generator) -> Array:
    """A beam of two energies."""
    return -np.log((np.exp(-1.3 * integrals) + np.exp(-0.8 * integrals)) / 2)


def exposure_jitter(integrals: Array, random: np.random.Generator) -> Array:
    return integrals + random.normal(0, 0.02, (len(integrals), 1, 1))


def bow_tie(integrals: Array, random: np.random.Generator) -> Array:
    """A filter that the flood field left out, and that sways with the gantry."""
    sway = 0.02 * np.sin(np.linspace(0, 2 * np.pi, len(integrals)))[:, None, None]
    return integrals + 0.8 * (np.linspace(-1, 1, integrals.shape[2]) - sway) ** 2


def wrong_i0(integrals: Array, random: np.random.Generator) -> Array:
    return integrals + np.log(1.5)


def dead_pixels(integrals: Array, random: np.random.Generator) -> Array:
    """One pixel in 300 is dark in every view."""
    return np.where(random.random(integrals.shape[1:]) < 1 / 300, 9, integrals)


def lag(integrals: Array, random: np.random.Generator) -> Array:
    """Each frame keeps 5% of the one before."""
    signal = np.exp(-integrals)
    signal[1:] = 0.95 * signal[1:] + 0.05 * signal[:-1]
    return -np.log(signal)


def saturation(integrals: Array, random: np.random.Generator) -> Array:
    """The panel is full at a third of the open beam."""
    return np.maximum(integrals, np.log(3))


def stale_flood(integrals: Array, random: np.random.Generator) -> Array:
    """The gain of each pixel and of each column is off by 1%."""
    return integrals + random.normal(0, 0.01, integrals.shape[1:]) + random.normal(0, 0.01, integrals.shape[2])


Fault = Callable[[Array, np.random.Generator], Array]
FAULTS: dict[str, Fault] = {
    fault.__name__: fault for fault in (hardening, scatter, exposure_jitter, bow_tie, wrong_i0, dead_pixels)
}
PANEL_FAULTS: dict[str, Fault] = {fault.__name__: fault for fault in (lag, saturation, stale_flood)}


def with_faults(scan: Scan, *names: str, seed: int = 0) -> Scan:
    integrals, random = scan.projections, np.random.default_rng(seed)
    for name in names:
        integrals = (FAULTS | PANEL_FAULTS)[name](integrals, random)
    return replace(scan, projections=integrals)
