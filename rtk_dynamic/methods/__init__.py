"""The presets, one a module. Each has `schedule(request, *, its own options) -> Schedule`."""

import inspect
import pkgutil
from collections.abc import Callable
from importlib import import_module
from typing import Any

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.pipeline.schedule import Request, Schedule


def preset_names() -> list[str]:
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__) if module.ispkg]


def _function(preset: str) -> Callable[..., Schedule]:
    if preset not in preset_names():
        raise InputError(f"there is no preset {preset!r}; choose from {', '.join(preset_names())}")
    return import_module(f".{preset.replace('-', '_')}.schedule", __name__).schedule


def options_of(preset: str) -> list[str]:
    return list(inspect.signature(_function(preset)).parameters)[1:]


def schedule_of(preset: str, request: Request, options: dict[str, Any]) -> Schedule:
    schedule, known = _function(preset), options_of(preset)
    for name in options:
        if name not in known:
            raise InputError(f"the preset {preset} has no option {name!r}; it has {', '.join(known) or 'none'}")
    return schedule(request, **options)
