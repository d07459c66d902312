"""The water value behind Hounsfield units, for the commands that write them."""

from argparse import ArgumentParser
from typing import TYPE_CHECKING

from .console import say

if TYPE_CHECKING:
    from ..pipeline.result import Result


def add_water_flag(parser: ArgumentParser) -> None:
    parser.add_argument("--water", type=float, metavar="MU", help="water's attenuation per mm (default: estimated)")


def water_value(stated: float | None, result: "Result") -> float:
    """The stated value, or else an estimate, which is never made in silence."""
    from ..io.hounsfield import checked_water, estimate_water

    if stated is not None:
        return checked_water(stated)
    water = estimate_water(result.volume)
    say(f"note: water is estimated as {water:.5f} per mm from the median of soft tissue; --water states it")
    return water
