"""What was corrected, assumed and fitted, as plain JSON values and as warnings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.imager import Imager
from rtk_dynamic.reconstruction.metrics import rms

from .spectrum import REFERENCE_KEV, at_reference
from .state import State
from .strengths import BEHIND_A_GRID, GROUPS, PRIORS, Value

# Chosen; it changes only the record's wording.
INFORMED = 0.8  # of a prior's deviation: a value that is known no better than this is still the assumption


def record_of(effects: tuple[str, ...], values: Mapping[str, Value], state: State, imager: Imager) -> dict[str, Any]:
    """`values` are those that the frames gave."""
    strengths = {
        group: _value(names, state, getattr(imager, group, None) is not None)
        for group, names in GROUPS.items()
        if PRIORS[names[0]].effect in effects
    }
    record: dict[str, Any] = {"applied": list(effects)}
    if state.strengths["hardening"]:
        record |= {"energy_kev": REFERENCE_KEV, "water_per_mm": round(at_reference("water"), 6)}
    record["values"] = {name: _plain(value) for name, value in {**values, **strengths}.items()}
    if state.missed is not None:
        record["values"]["shading"] = _plain(Value(rms(state.missed.fractions), "fitted"))
    return record


def surprises(state: State, stated_grid: bool) -> list[str]:
    """Warnings of what the frames lack, against what their beam led one to expect."""
    if not state.raw:
        shown = {PRIORS[name].effect for name, value in state.strengths.items() if value} | {"output"}
        absent = [
            effect for effect in dict.fromkeys(prior.effect for prior in state.priors.values()) if effect not in shown
        ]
        return [
            "The frames seem to be simulated or corrected already. These were found absent, and were not corrected: "
            f"{', '.join(absent) or 'none'}. If the frames are as measured behind a grid, give --anti-scatter-grid."
        ]
    if state.priors.get("scatter") == BEHIND_A_GRID and not stated_grid:
        return [
            f"The frames hold only {state.strengths['scatter']:.2f} of the predicted scatter, and were corrected as if "
            "the panel had a grid. If it has, give --anti-scatter-grid; if other software has removed an effect, leave "
            "that out of --corrections."
        ]
    return []


def rays_of(window: tuple[slice, ...], saturated: Array, weights: Array, variance: float) -> dict[str, Any]:
    """`window` is the lit (rows, columns), and `variance` the usual one of a line integral through the object."""
    return {
        "saturated_percent": round(100 * int(np.count_nonzero(saturated)) / saturated.size, 2),
        "starved_percent": round(100 - 100 * int(np.count_nonzero(weights)) / weights.size, 2),
        "lit_rows": [int(window[0].start), int(window[0].stop)],
        "lit_columns": [int(window[1].start), int(window[1].stop)],
        "noise": round(variance**0.5, 4),
    }


def _value(names: tuple[str, ...], state: State, stated: bool) -> Value:
    numbers = [state.strengths[name] for name in names]
    value = numbers if len(names) > 1 else numbers[0]
    if stated:
        return Value(value, "stated")
    if not any(numbers):
        return Value(value, "absent")
    before = float(np.linalg.norm([PRIORS[name].deviation for name in names]))
    deviation = float(np.linalg.norm([state.deviations.get(name, PRIORS[name].deviation) for name in names]))
    moved = np.linalg.norm([state.strengths[name] - PRIORS[name].usual for name in names]) > before
    return Value(value, "fitted" if moved or deviation < INFORMED * before else "assumed", deviation)


def _plain(value: Value) -> dict[str, Any]:
    plain = {"value": np.round(value.value, 4).tolist(), "source": value.source}
    return plain if value.deviation is None else plain | {"deviation": round(float(value.deviation), 4)}
