"""Whatever was released keeps working: the interface may grow, but nothing in a sample may go or change its meaning.

data_recipes/released_interface.py makes a sample for each release. A sample is never edited.
"""

import json
import runpy
from functools import cache
from pathlib import Path

import pytest

import rtk_dynamic

TESTS = Path(__file__).parent
RECIPE = runpy.run_path(str(TESTS.parent / "data_recipes" / "released_interface.py"))
POSITIONAL = ("positional_only", "positional_or_keyword")
VARIADIC = ("var_positional", "var_keyword")
python_interface = cache(RECIPE["python_interface"])


@pytest.fixture(params=[1], ids="v{}".format)
def released(request):
    return json.loads((TESTS / "samples" / f"interface-v{request.param}.json").read_text())


def broken_parameters(old, new):
    """Why a call that suited the parameters `old` might fail, or mean something else, with `new`."""
    by_name, kinds = {each["name"]: each for each in new}, [each["kind"] for each in new]
    kept = set()
    for position, was in enumerate(old):
        name = was["name"]
        if was["kind"] in VARIADIC:
            if was["kind"] not in kinds:
                yield f"takes no further arguments as {name}"
            continue
        now = by_name.get(name)
        if was["kind"] == "positional_only" and position < len(new):
            now = new[position]
        if now is None or now["kind"] in VARIADIC:
            yield f"{name} is gone"
            continue
        kept.add(now["name"])
        if now["kind"] not in (was["kind"], "positional_or_keyword"):
            yield f"{name} has become {now['kind']}"
        elif was["kind"] in POSITIONAL and new.index(now) != position:
            yield f"{name} has moved"
        if "default" in was and now.get("default", ...) != was["default"]:
            yield f"{name} has lost its default {was['default']!r}"
    for now in new:
        if now["name"] not in kept and now["kind"] not in VARIADIC and "default" not in now:
            yield f"{now['name']} is new and required"


def broken_flags(old, new):
    """Why a command line that suited the flags and arguments `old` might fail, or mean something else, with `new`."""
    for name, was in old.items():
        now = new.get(name)
        if now is None:
            yield f"{name} is gone"
            continue
        if now["nargs"] != was["nargs"] and (was["nargs"], now["nargs"]) not in ((None, "?"), ("+", "*")):
            yield f"{name} takes another number of values"
        if "default" in was and now.get("default") != was["default"]:
            yield f"{name} has lost its default {was['default']!r}"
        if "choices" in now and not ("choices" in was and set(was["choices"]) <= set(now["choices"])):
            yield f"{name} has fewer choices"
    for name, now in new.items():
        if now["required"] and not old.get(name, {}).get("required"):
            yield f"{name} has become required"


def breaks(old, new, compare):
    found = [f"{name} is gone" for name in old if name not in new]
    return found + [f"{name}: {why}" for name in old if name in new for why in compare(old[name], new[name])]


def test_names_attributes_and_base_classes(released):
    now = python_interface()
    assert set(released["names"]) - set(now["names"]) == set()
    assert set(released["attributes"]) - set(now["attributes"]) == set()
    assert breaks(released["bases"], now["bases"], lambda old, new: set(old) - set(new)) == []


def test_functions_constructors_methods_and_filter_settings(released):
    assert breaks(released["calls"], python_interface()["calls"], broken_parameters) == []


def test_commands_and_flags(released):
    assert breaks(released["commands"], RECIPE["command_line"](), broken_flags) == []


def is_refused_as_unknown(preset, option):
    """The value makes no sense and the scan is empty, so every run ends at once. What matters is the complaint."""
    with pytest.raises((rtk_dynamic.InputError, TypeError)) as refusal:
        rtk_dynamic.reconstruct(RECIPE["tiny_scan"](), preset=preset, **{option: object()})
    return "has no option" in str(refusal.value)


def test_presets_and_their_options(released):
    for preset, options in released["presets"].items():
        assert is_refused_as_unknown(preset, RECIPE["UNKNOWN"]), preset
        assert [option for option in options if is_refused_as_unknown(preset, option)] == [], preset


@pytest.mark.parametrize(
    ("changed", "why"),
    [
        (lambda scan, frame=0, *, order=1, **more: 0, None),
        (lambda scan, frame=0, order=1, *, added=2, **others: 0, None),
        (lambda scan, frame=0, **more: 0, "order is gone"),
        (lambda scan, added=2, frame=0, *, order=1, **more: 0, "frame has moved"),
        (lambda scan, *, frame=0, order=1, **more: 0, "frame has become keyword_only"),
        (lambda scan, frame=1, *, order=1, **more: 0, "frame has lost its default 0"),
        (lambda scan, frame, *, order=1, **more: 0, "frame has lost its default 0"),
        (lambda scan, frame=0, *, order=1, added, **more: 0, "added is new and required"),
        (lambda scan, frame=0, *, order=1: 0, "takes no further arguments as more"),
    ],
)
def test_the_comparison_tells_a_break_in_a_call_from_an_addition(changed, why):
    old = RECIPE["parameters_of"](lambda scan, frame=0, *, order=1, **more: 0)
    assert list(broken_parameters(old, RECIPE["parameters_of"](changed))) == ([why] if why else [])


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"choices": ["mha", "nrrd", "nii"]}, None),
        ({"choices": ["mha"]}, "--format has fewer choices"),
        ({"nargs": 2}, "--format takes another number of values"),
        ({"default": "nrrd"}, "--format has lost its default 'mha'"),
        ({"required": True}, "--format has become required"),
    ],
)
def test_the_comparison_tells_a_break_in_a_flag_from_an_addition(change, why):
    flag = {"nargs": None, "required": False, "default": "mha", "choices": ["mha", "nrrd"]}
    assert list(broken_flags({"--format": flag}, {"--format": flag | change, "--new": flag})) == ([why] if why else [])
    assert list(broken_flags({"--format": flag}, {})) == ["--format is gone"]
