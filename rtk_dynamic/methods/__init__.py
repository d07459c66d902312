"""The methods, which users call presets. Each is a folder with a `METHOD`, and a `schedule(request, options)`."""

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.pipeline.options import Options

if TYPE_CHECKING:
    from rtk_dynamic.pipeline.schedule import Request, Schedule

DEFAULT = "thorax"


@dataclass(frozen=True)
class Method:
    """All that code outside a method's folder may know of it.

    It is chosen without its name when the option `implied_by` is given. If its motion `breathes`, that is shown in
    phases. If it `corrects_geometry`, its motion is also written as a geometry for static reconstructions.
    """

    package: str
    options: type[Options]
    implied_by: str | None = None
    breathes: bool = False
    corrects_geometry: bool = False

    @property
    def name(self) -> str:
        return self.package.rpartition(".")[2].replace("_", "-")

    def schedule(self, request: "Request", keywords: Mapping[str, Any]) -> "Schedule":
        options = self.options.from_keywords(self.name, keywords)
        return import_module(f"{self.package}.schedule").schedule(request, options)


@cache
def methods() -> dict[str, Method]:
    """By name, the default first."""
    folders = [module.name for module in pkgutil.iter_modules(__path__) if module.ispkg]
    found = [import_module(f"{__name__}.{folder}").METHOD for folder in folders]
    return {method.name: method for method in sorted(found, key=lambda method: method.name != DEFAULT)}


def preset_names() -> list[str]:
    return list(methods())


def chosen_method(preset: str | None, keywords: Mapping[str, Any]) -> Method:
    if not preset:
        implied = [each for each in methods().values() if each.implied_by and keywords.get(each.implied_by) is not None]
        return implied[0] if implied else methods()[DEFAULT]
    if preset not in preset_names():
        raise InputError(f"there is no preset {preset!r}; choose from {', '.join(preset_names())}")
    return methods()[preset]


def method_of(metrics: Mapping[str, Any]) -> Method | None:
    """The method that made a result, if its metrics name one."""
    return methods().get(str(metrics.get("settings", {}).get("preset")))
