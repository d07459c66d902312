"""The flags of the methods' options, made from their declarations."""

from argparse import BooleanOptionalAction
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rtk_dynamic.methods import methods
from rtk_dynamic.pipeline.options import Count, Kind, Option, Switch, TimeFunctions, Weight

Flags = dict[str, dict[str, Any]]


def flagged_options() -> dict[str, dict[str, Option]]:
    """For each option's name, its declaration in each preset that has it."""
    found: dict[str, dict[str, Option]] = defaultdict(dict)
    for preset, method in methods().items():
        for option in method.options.declared():
            if option.flag:
                found[option.name][preset] = option
    return found


def kind_of(name: str) -> Kind:
    """Presets that share an option's name must agree on how its flag is read."""
    return next(iter(flagged_options()[name].values())).kind


def method_flags() -> dict[str, Flags]:
    """The arguments of `add_argument` for each flag, by the title of its group."""
    groups: dict[str, Flags] = defaultdict(dict)
    for name, by_preset in flagged_options().items():
        (preset, option), *others = by_preset.items()
        if others:
            groups["several presets"][name] = _reading(option) | {"help": _joint_help(by_preset)}
        else:
            groups[f"the preset {preset}"][name] = _reading(option) | {"help": option.help.replace("%", "%%")}
    return groups


def _joint_help(by_preset: dict[str, Option]) -> str:
    presets = defaultdict(list)
    for preset, option in by_preset.items():
        presets[option.help].append(preset)
    return ". ".join(f"{', '.join(names)}: {text}" for text, names in presets.items()).replace("%", "%%")


def _reading(option: Option) -> dict[str, Any]:
    if isinstance(option.kind, Switch):
        return {"action": "store_true" if option.default is False else BooleanOptionalAction}
    return {"metavar": option.kind.metavar, "type": _parser(option.kind)}


def _parser(kind: Kind) -> Callable[[str], Any]:
    if isinstance(kind, Count):
        return int
    if isinstance(kind, Weight):
        return float
    if isinstance(kind, TimeFunctions):
        return lambda text: text.split(",")
    return Path if kind.metavar in ("FILE", "PATH") else str
