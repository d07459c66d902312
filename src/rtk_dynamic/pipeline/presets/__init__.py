"""The presets, one a module. Each has `schedule(request, *, its own options) -> Schedule`."""

import inspect
import pkgutil
from importlib import import_module
from typing import Any

from ...errors import InputError
from ..schedule import Request, Schedule


def preset_names() -> list[str]:
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__)]


def schedule_of(preset: str, request: Request, options: dict[str, Any]) -> Schedule:
    if preset not in preset_names():
        raise InputError(f"there is no preset {preset!r}; choose from {', '.join(preset_names())}")
    schedule = import_module(f".{preset.replace('-', '_')}", __name__).schedule
    known = list(inspect.signature(schedule).parameters)[1:]
    for name in options:
        if name not in known:
            raise InputError(f"the preset {preset} has no option {name!r}; it has {', '.join(known) or 'none'}")
    return schedule(request, **options)
