"""The public interface of the rtk_dynamic that Python finds, as the sample that a release leaves in tests/samples.

mkdir release && git archive COMMIT | tar -x -C release
PYTHONPATH=release python data_recipes/released_interface.py > tests/samples/interface-vN.json

Where the package of that commit lies under src/, PYTHONPATH is release/src. tests/test_released_interface.py holds the
present code to every such sample.
"""

import argparse
import dataclasses
import inspect
import json
import sys

import numpy as np

import rtk_dynamic
from rtk_dynamic.cli.main import build_parser

UNKNOWN = "no_such_name"
NOT_PLAIN = "<object>"
PROTOCOLS = ("__call__", "__getitem__", "__iter__", "__len__")


def plain(value):
    """A default as a JSON value. Of any other object only its presence is noted."""
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    return NOT_PLAIN


def parameters_of(function):
    """In their order, without `self`."""
    described = []
    for parameter in inspect.signature(function).parameters.values():
        entry = {"name": parameter.name, "kind": parameter.kind.name.lower()}
        if parameter.default is not parameter.empty:
            entry["default"] = plain(parameter.default)
        if parameter.name != "self":
            described.append(entry)
    return described


def is_ours(cls):
    return cls.__module__.partition(".")[0] == "rtk_dynamic"


def members_of(cls):
    """The public names that our own classes give it, so not those that a filter inherits from ITK."""
    names = {name for base in cls.__mro__ if is_ours(base) for name in vars(base)}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    return sorted(name for name in names if not name.startswith("_") or name in PROTOCOLS)


def python_interface():
    """The parameters of all that can be called, the attributes, and the foreign base classes, by dotted name."""
    calls, attributes, bases = {}, [], {}
    for name in sorted(rtk_dynamic.__all__):
        public = getattr(rtk_dynamic, name)
        if not inspect.isclass(public):
            calls[name] = parameters_of(public)
            continue
        bases[name] = [base.__name__ for base in public.__mro__[:-1] if not is_ours(base)]
        if inspect.isfunction(public.__init__):
            calls[name] = parameters_of(public.__init__)
        for member in members_of(public):
            if callable(getattr(public, member, None)):
                calls[f"{name}.{member}"] = parameters_of(getattr(public, member))
            else:
                attributes.append(f"{name}.{member}")
    return {"names": sorted(rtk_dynamic.__all__), "calls": calls, "attributes": attributes, "bases": bases}


def tiny_scan():
    geometry = rtk_dynamic.Geometry.circular(np.arange(12) * 30, sid=1000, sdd=1500, shape=(8, 8), pixel_spacing=4)
    return rtk_dynamic.Scan(np.zeros((12, 8, 8)), geometry)


def offered(opening, **settings):
    """The names that `reconstruct` lists after the words `opening`, when it refuses an unknown one."""
    try:
        rtk_dynamic.reconstruct(tiny_scan(), **settings)
    except rtk_dynamic.InputError as error:
        listed = str(error).split(opening)[1]
        return [] if listed == "none" else listed.split(", ")
    raise RuntimeError(f"{settings} was not refused")


def preset_options():
    presets = offered("; choose from ", preset=UNKNOWN)
    return {preset: offered("; it has ", preset=preset, **{UNKNOWN: 1}) for preset in presets}


def arguments_of(parser):
    """Each spelling of each flag, and the positional arguments as "argument 1" and so on."""
    described, position = {}, 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            continue
        entry = {"nargs": action.nargs, "required": action.required}
        if action.default not in (None, argparse.SUPPRESS):
            entry["default"] = plain(action.default)
        if action.choices is not None:
            entry["choices"] = plain(list(action.choices))
        if action.option_strings:
            described |= dict.fromkeys(action.option_strings, entry)
        else:
            position += 1
            described[f"argument {position}"] = entry
    return described


def command_line():
    parser = build_parser()
    (commands,) = (action.choices for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    parsers = {parser.prog: parser} | {f"{parser.prog} {name}": command for name, command in commands.items()}
    return {name: arguments_of(each) for name, each in parsers.items()}


def as_text(value, depth=0):
    """JSON with one parameter or flag a line, so that two samples can be compared by eye."""
    if depth == 3 or not value or not isinstance(value, dict | list):
        return json.dumps(value)
    indent = "\n" + " " * (depth + 1)
    if isinstance(value, list):
        return "[" + ",".join(indent + as_text(item, depth + 1) for item in value) + "]"
    return "{" + ",".join(f"{indent}{json.dumps(key)}: {as_text(value[key], depth + 1)}" for key in value) + "}"


if __name__ == "__main__":
    print(f"describing {rtk_dynamic.__file__}", file=sys.stderr)
    interface = {"format": 1, "release": rtk_dynamic.__version__} | python_interface()
    print(as_text(interface | {"presets": preset_options(), "commands": command_line()}))
