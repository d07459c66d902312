"""What a site knows of its own imager."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

from .beam import VOLTAGES
from .errors import InputError

# For each value: the least, the most, and how many there may be if it is a list.
_LIMITS: dict[str, tuple[float, float, range | None]] = {
    "kv": (*VOLTAGES, None),
    "filtration_mm": (1, 100, None),
    "bow_tie_mm": (0, 100, range(1, 14)),
    "scatter": (0, 3, None),
    "hardening": (0, 2, None),
    "glare": (0, 0.15, range(3, 4)),
    "lag": (0, 0.15, range(3, 4)),
    "warming": (-0.2, 0.3, None),
}


@dataclass(frozen=True, kw_only=True)
class Imager:
    """A value that is given is used as it is. One that is None starts from published figures and is fitted to the scan.

    `kv` is the voltage for which the values hold. `filtration_mm` is the tube's filtration as aluminium, and
    `bow_tie_mm` the bow tie's, at 0, 20, 40, … mm from the central ray at the isocentre; its last value goes on.
    `scatter` and `hardening` are factors on what physics predicts. `glare` is the shares of the signal that spread over
    10, 30 and 90 mm of the panel, and `lag` those that are trapped for 0.2, 1.5 and 12 s. `warming` is ln of the warm
    panel's gain over the cold one's.
    """

    kv: float | None = None
    filtration_mm: float | None = None
    bow_tie_mm: tuple[float, ...] | None = None
    scatter: float | None = None
    hardening: float | None = None
    glare: tuple[float, ...] | None = None
    lag: tuple[float, ...] | None = None
    warming: float | None = None

    def __post_init__(self) -> None:
        for name, (least, most, lengths) in _LIMITS.items():
            value = getattr(self, name)
            if value is None:
                continue
            if lengths is None:
                object.__setattr__(self, name, _number(value, name, least, most))
            elif hasattr(value, "__len__") and not isinstance(value, str | dict) and len(value) in lengths:
                object.__setattr__(self, name, tuple(_number(each, name, least, most) for each in value))
            else:
                count = lengths[0] if len(lengths) == 1 else f"{lengths[0]} to {lengths[-1]}"
                raise InputError(f"{name} must be a list of {count} numbers, not {value!r}")


def _number(value: Any, name: str, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"{name} must be from {least:g} to {most:g}, not {value!r}")
    return float(value)
