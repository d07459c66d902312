"""From attenuation per mm to Hounsfield units."""

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..errors import InputError

# Water attenuates 0.027 per mm at 40 keV and 0.017 at 100 keV; scatter makes it look lower. Values per cm lie outside.
PLAUSIBLE_WATER = (0.005, 0.08)


def hounsfield(attenuation: Array, water: float) -> Array:
    """1000 (μ − water) / water, with both per mm."""
    return attenuation * np.float32(1000 / checked_water(water)) - 1000


def checked_water(water: float) -> float:
    if not PLAUSIBLE_WATER[0] <= water <= PLAUSIBLE_WATER[1]:
        raise InputError(f"water must be an attenuation per mm, such as 0.019, not {water:g}")
    return water


def estimate_water(volume: Array) -> float:
    """The commonest attenuation per mm among a body's denser voxels: soft tissue, which stands in for water."""
    low, high = PLAUSIBLE_WATER
    body = volume[(volume > low) & (volume < high)]
    if body.size < 0.001 * volume.size:
        raise InputError("the volume holds nothing like soft tissue to estimate water from; give --water")
    counts, edges = np.histogram(body, 1500, (low, high))
    values = (edges[:-1] + edges[1:]) / 2
    # Lung may fill more voxels than soft tissue does, but lies well below this.
    dense = values > 0.6 * np.percentile(body, 90)
    return float(values[(ndimage.gaussian_filter1d(counts.astype(float), 6) * dense).argmax()])
