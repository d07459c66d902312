"""The objective J, step by step, as the contents of two charts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

NOTES = {
    "Objective": "J is the mismatch with the projections (data) plus the priors; compare it only between two upright "
    "lines. If the held-out views, which no fit has seen, get worse while the data get better, the fit follows noise.",
    "Priors": "The other terms of J, which keep the result plausible. The scale is logarithmic.",
}
NEGLIGIBLE = 1e-6  # of the data term at a start, which is about 1; a smaller prior would only stretch the scale


def objective_charts(steps: Sequence[dict[str, Any]] | None) -> dict[str, dict[str, Any]]:
    """From `objective` in the metrics, by the titles of NOTES in lower case. What was not recorded gets no chart."""
    if not steps:
        return {}
    terms, counts = [step["terms"] for step in steps], list(range(len(steps)))
    totals = {
        "J": [None if None in each.values() else sum(each.values()) for each in terms],
        "data": [each.get("data") for each in terms],
        "held-out views": [step.get("held_out") for step in steps],
    }
    priors: dict[str, list[float | None]] = {}
    for count, each in enumerate(terms):
        for name, value in each.items():
            if name != "data" and value is not None and value >= NEGLIGIBLE:
                priors.setdefault(name, [None] * len(steps))[count] = value

    def chart(values: dict[str, list[Any]], label: str) -> dict[str, Any]:
        lines = [{"name": name, "x": counts, "y": y} for name, y in values.items()]
        return {"lines": lines, "xLabel": "step", "yLabel": label, "counted": True, "starts": _starts(steps)}

    charts = {"objective": chart(totals, "J and its data term")}
    return charts | ({"priors": chart(priors, "Term of J") | {"logarithmic": True}} if priors else {})


def _starts(steps: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Where J is defined anew, and the voxel size from there on."""
    return [
        {"x": count, "label": f"{np.max(step['spacing_mm']):.3g} mm"}
        for count, step in enumerate(steps)
        if step["block"] == "start" or count == 0
    ]
