"""The filters' Set methods for a method's options, made from their declarations."""

from collections.abc import Callable
from inspect import Parameter, Signature
from typing import Any

from rtk_dynamic.pipeline.options import Functions, GivenMotion, Image, Option, Series

from .base import Filter
from .scan_filter import only_motion
from .settings import InWords


def setter_of(option: Option, inputs: tuple[str, ...]) -> Callable[..., None]:
    """`inputs` are the filter's, among which an image option has its place."""
    kind, text = option.kind, f"{option.meaning[0].upper()}{option.meaning[1:]}. Default: {option.default_text}."
    index = inputs.index(input_name(option)) if isinstance(kind, Image) else None
    annotation = option.annotation if index is None else Any
    value = Parameter(kind.argument, Parameter.POSITIONAL_OR_KEYWORD, annotation=annotation)
    signature = Signature([Parameter("self", Parameter.POSITIONAL_OR_KEYWORD), value], return_annotation=None)

    def setter(self: Filter, *arguments: Any, **keywords: Any) -> None:
        given = signature.bind(self, *arguments, **keywords).arguments[kind.argument]
        if index is None:
            self._set(option.name, None if given is None else _kept(option, given))
        else:
            self.SetInput(index, given)

    setter.__name__ = setter.__qualname__ = option.setter
    setter.__doc__ = text if index is None else f"Input {index}. {text}"
    setter.__annotations__ = {kind.argument: annotation, "return": None}
    setter.option = option.name  # type: ignore[attr-defined]
    setter.__signature__ = signature  # type: ignore[attr-defined]
    return setter


def default_of(option: Option) -> Any:
    return InWords(option.kind.otherwise) if option.default is None and option.kind.otherwise else option.default


def input_name(option: Option) -> str:
    return option.setter.removeprefix("Set")


def _kept(option: Option, value: Any) -> Any:
    """Arrays and lists are copied, since the filter would not notice a later change. The rest is checked in Update."""
    if isinstance(option.kind, Series | Functions):
        return option.kind.checked(option.name, value)
    return only_motion(value) if isinstance(option.kind, GivenMotion) else value
