"""An imager's own values, from the estimate that a cylinder of water gave."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from rtk_dynamic.anatomy.body import core_of
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.imager import Imager
from rtk_dynamic.reconstruction.metrics import soft_tissue

from .spectrum import at_reference

# All are chosen.
FEWEST_VOXELS = 200  # within the object; fewer cannot show whether it is uniform
UNEVEN = 0.15  # of its level: matter that departs by more is something else than the rest
MOST_UNEVEN = 0.05  # of the object, for a bubble or a holder
WATER_WITHIN = 40  # HU. The fit cannot make water of acrylic (+120 HU) or of polyethylene (−90 HU).


def check_uniform(volume: Array, seen: Array, axis: int) -> Array:
    """A mask [z, y, x] of the inside of the one uniform object that is `seen`. `axis` is its own, with 0 for x."""
    level, inside = soft_tissue(volume * seen), core_of(volume, seen, axis)
    if np.count_nonzero(inside) < FEWEST_VOXELS:
        raise InputError("the scan shows too little matter to calibrate with; scan a cylinder of water, 15 cm or wider")
    uneven = np.mean(np.abs(volume[inside] - level) > UNEVEN * level)
    if uneven > MOST_UNEVEN:
        raise InputError(f"the scan does not show a cylinder of water: {uneven:.0%} of the object is unlike the rest")
    return inside


def check_water(attenuation: Array) -> None:
    hounsfield = 1000 * (float(np.median(attenuation)) / at_reference("water") - 1)
    if abs(hounsfield) > WATER_WITHIN:
        raise InputError(f"the scan does not show a cylinder of water: the best fit leaves it at {hounsfield:.0f} HU")


def imager_from(values: Mapping[str, Mapping[str, Any]], stated: Imager) -> Imager:
    """With the `values` of a record. What the scan did not tell stays open, so that each later scan may."""
    known = {name: each["value"] for name, each in values.items() if each["source"] != "assumed"}
    unstated = [field.name for field in fields(Imager) if getattr(stated, field.name) is None]
    return replace(stated, **{name: known[name] for name in unstated if name in known})
