"""The record of a result's corrections, as rows of name and text."""

from collections.abc import Iterator, Mapping
from typing import Any

from .metadata import metadata_rows, readable

LABELS = {
    "kv": "tube voltage, kV",
    "filtration_mm": "filtration, mm of aluminium",
    "bow_tie_mm": "bow tie, mm of aluminium every 20 mm",
    "scatter": "scatter, times the prediction",
    "scatter_across": "scatter, its tilt across the axis",
    "scatter_along": "scatter, its tilt along the axis",
    "shading": "scatter, RMS fraction that soft tissue adjusted",
    "hardening": "hardening, times the prediction",
    "glare": "glare, fractions over 10, 30 and 90 mm",
    "lag": "lag, fractions for 0.2, 1.5 and 12 s",
    "warming": "warming, ln of the gain's rise",
    "gain": "gain, ln of its ratio to the flood field's",
    "output": "output, standard deviation of the pulses",
}
OTHERS = {"energy_kev": "energy of the volumes, keV", "water_per_mm": "water (0 HU), per mm"}


def correction_rows(record: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Keys that are unknown here are shown under their own names."""
    for key, part in record.items():
        if key == "values" and isinstance(part, Mapping):
            yield from value_rows(part)
        else:
            yield from metadata_rows({OTHERS.get(key, key): part})


def value_rows(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Each entry is a bare value, or holds one with its source."""
    for name, entry in values.items():
        yield LABELS.get(name, name.replace("_", " ")), _text(entry if isinstance(entry, Mapping) else {"value": entry})


def _text(entry: Mapping[str, Any]) -> str:
    value = entry.get("value")
    text = ", ".join(map(readable, value)) if isinstance(value, list | tuple) else readable(value)
    if entry.get("deviation") is not None:
        text += f" ± {readable(entry['deviation'])}"
    return f"{text} ({entry['source']})" if entry.get("source") else text
