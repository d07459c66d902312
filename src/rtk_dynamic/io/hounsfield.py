"""From attenuation per mm to Hounsfield units."""

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..metrics import soft_tissue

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
    """Soft tissue stands in for water, which lies between its fat and its muscle."""
    water = soft_tissue(volume)
    if not PLAUSIBLE_WATER[0] <= water <= PLAUSIBLE_WATER[1]:
        raise InputError("the volume holds nothing like soft tissue to estimate water from; give --water")
    return water
