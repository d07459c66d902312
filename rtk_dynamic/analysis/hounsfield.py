"""From attenuation per mm to Hounsfield units."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.pipeline.result import Result
from rtk_dynamic.reconstruction.metrics import soft_tissue
from rtk_dynamic.reconstruction.units import PLAUSIBLE_WATER, Units, units_of


def to_hounsfield(result: Result, volume: ArrayLike | None = None, *, water: float | None = None) -> Array:
    """Turn a result's attenuation into Hounsfield units.

    Args:
        result: The result.
        volume: Another volume of it, such as `result.frame(5)`, in place of `result.volume`.
        water: Water's attenuation per mm. By default it is the value at the energy to which hardening was corrected. A
            result without that correction has none, so it is estimated from soft tissue, with a warning.

    Returns:
        1000 (μ − water) / water, shaped like the volume.

    Examples:
        >>> units = rtk_dynamic.to_hounsfield(result, result.frame(5), water=0.02)
        >>> rtk_dynamic.to_hounsfield(result, [0, 0.02, 0.04], water=0.02).round().tolist()
        [-1000.0, 0.0, 1000.0]
    """
    if not isinstance(result, Result):
        raise InputError(f"result must be a Result, not a {type(result).__name__}")
    values = np.asarray(result.volume if volume is None else volume, np.float32)
    if volume is not None and values.size and (units := units_of(np.atleast_2d(values))) is not Units.ATTENUATION:
        kind = "is in Hounsfield units already" if units is Units.HOUNSFIELD else "looks like a label map"
        raise InputError(f"volume {kind}; it must be attenuation per mm")
    if water is None and (water := known_water(result)) is None:
        water = estimate_water(result.volume)
        warnings.warn(f"water is estimated as {water:.5f} per mm from the median of soft tissue", stacklevel=2)
    return hounsfield(values, water)


def known_water(result: Result) -> float | None:
    """Water's attenuation per mm, if the volumes are attenuation at a stated energy."""
    record = result.metrics.get("corrections")
    water = record.get("water_per_mm") if isinstance(record, dict) else None
    if water is None:
        return None
    if not isinstance(water, float | np.floating) or not PLAUSIBLE_WATER[0] <= water <= PLAUSIBLE_WATER[1]:
        raise InputError("water_per_mm in the result's metrics is no attenuation per mm; give --water")
    return float(water)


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
