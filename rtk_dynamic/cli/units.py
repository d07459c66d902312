"""The water value behind Hounsfield units, for the commands that write them."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from .console import say

if TYPE_CHECKING:
    from rtk_dynamic.pipeline.result import Result


def add_water_flag(parser: ArgumentParser) -> None:
    text = "water's attenuation per mm (default: the result's own if hardening was corrected, or else estimated)"
    parser.add_argument("--water", type=float, metavar="MU", help=text)


def add_unit_flags(parser: ArgumentParser) -> None:
    parser.add_argument("--hu", action="store_true", help="Hounsfield units, not attenuation; --water implies it")
    add_water_flag(parser)


def water_if_asked(options: Namespace, result: "Result") -> float | None:
    """For the flags of `add_unit_flags`. None stands for attenuation."""
    return water_value(options.water, result)[0] if options.hu or options.water is not None else None


def water_value(stated: float | None, result: "Result") -> tuple[float, str]:
    """The stated value, the result's own, or else an estimate, which is never made in silence; and which it is."""
    from rtk_dynamic.analysis.hounsfield import checked_water, estimate_water, known_water

    if stated is not None:
        return checked_water(stated), "as stated"
    if (water := known_water(result)) is not None:
        return water, "water at the energy to which beam hardening was corrected"
    water = estimate_water(result.volume)
    say(f"note: water is estimated as {water:.5f} per mm from the median of soft tissue; --water states it")
    return water, "estimated from soft tissue"
