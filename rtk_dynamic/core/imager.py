"""What a site knows of its own imager."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

from .beam import VOLTAGES
from .errors import InputError

# For each value: the least, the most, and how many there may be if it is a list.
# The limits are chosen wide, to refuse only what no imager has.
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
    """What a site knows of its own imager.

    A value that is given is used as it is. One that is None starts from published figures and is fitted to the scan.

    Attributes:
        kv: The tube voltage for which the values hold.
        filtration_mm: The tube's filtration, in mm of aluminium.
        bow_tie_mm: The bow tie's mm of aluminium at 0, 20, 40, … mm from the central ray, measured at the isocentre.
            The last value continues outwards.
        scatter: A factor on the scatter that photon transport predicts.
        hardening: A factor on the beam hardening that the spectrum predicts.
        glare: The fractions of the signal that spread over 10, 30 and 90 mm of the panel.
        lag: The fractions of the signal that are trapped for 0.2, 1.5 and 12 s.
        warming: ln of the warm panel's gain over the cold one's.

    Examples:
        >>> imager = rtk_dynamic.Imager(kv=120, lag=[0.03, 0.02, 0.01])
        >>> imager.lag, imager.scatter
        ((0.03, 0.02, 0.01), None)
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
