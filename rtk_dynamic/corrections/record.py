"""What was corrected, assumed and fitted, as plain JSON values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.imager import Imager
from rtk_dynamic.reconstruction.metrics import rms

from .estimate import Estimate
from .spectrum import REFERENCE_KEV, at_reference
from .strengths import GROUPS, PRIORS, Value

# Chosen; it changes only the record's wording.
INFORMED = 0.8  # of a prior's deviation: a value that is known no better than this is still the assumption


def record_of(
    effects: tuple[str, ...], values: Mapping[str, Value], estimate: Estimate, imager: Imager
) -> dict[str, Any]:
    """`values` are those that the frames gave."""
    strengths = {
        group: _value(names, estimate, getattr(imager, group, None) is not None)
        for group, names in GROUPS.items()
        if PRIORS[names[0]].effect in effects
    }
    record: dict[str, Any] = {"applied": list(effects)}
    if estimate.strengths["hardening"]:
        record |= {"energy_kev": REFERENCE_KEV, "water_per_mm": round(at_reference("water"), 6)}
    record["values"] = {name: _plain(value) for name, value in {**values, **strengths}.items()}
    if estimate.missed is not None:
        record["values"]["shading"] = _plain(Value(rms(estimate.missed.fractions), "fitted"))
    return record


def rays_of(window: tuple[slice, ...], saturated: Array, weights: Array, variance: float) -> dict[str, Any]:
    """`window` is the lit (rows, columns), and `variance` the usual one of a line integral through the object."""
    return {
        "saturated_percent": round(100 * int(np.count_nonzero(saturated)) / saturated.size, 2),
        "starved_percent": round(100 - 100 * int(np.count_nonzero(weights)) / weights.size, 2),
        "lit_rows": [int(window[0].start), int(window[0].stop)],
        "lit_columns": [int(window[1].start), int(window[1].stop)],
        "noise": round(variance**0.5, 4),
    }


def _value(names: tuple[str, ...], estimate: Estimate, stated: bool) -> Value:
    numbers = [estimate.strengths[name] for name in names]
    value = numbers if len(names) > 1 else numbers[0]
    if stated:
        return Value(value, "stated")
    if not any(numbers):
        return Value(value, "absent")
    before = float(np.linalg.norm([PRIORS[name].deviation for name in names]))
    deviation = float(np.linalg.norm([estimate.deviations.get(name, PRIORS[name].deviation) for name in names]))
    moved = np.linalg.norm([estimate.strengths[name] - PRIORS[name].usual for name in names]) > before
    return Value(value, "fitted" if moved or deviation < INFORMED * before else "assumed", deviation)


def _plain(value: Value) -> dict[str, Any]:
    plain = {"value": np.round(value.value, 4).tolist(), "source": value.source}
    return plain if value.deviation is None else plain | {"deviation": round(float(value.deviation), 4)}
