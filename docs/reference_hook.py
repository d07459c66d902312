"""A MkDocs hook: the line `<!-- reference: SECTION -->` becomes that section's names of `rtk_dynamic.__all__`."""

import re
from functools import cache
from pathlib import Path

import griffe

import rtk_dynamic

MARKER = re.compile(r"^<!-- reference: (\w+) -->$", re.MULTILINE)


@cache
def sources() -> dict[str, str]:
    """Where each public name is defined. The source is only read, since importing a filter would load ITK."""
    package = griffe.load("rtk_dynamic", search_paths=[Path(rtk_dynamic.__file__).parents[1]])
    return {name: package[name].target_path for name in rtk_dynamic.__all__}


def section_of(name: str) -> str:
    subpackage = sources()[name].split(".")[1]
    if subpackage == "api":
        return "reconstruction"
    if subpackage == "filters":
        return "filters" if name[0].isupper() else "itk"
    if name[0].isupper():
        return "types"
    return "files" if subpackage == "io" else "functions"


def entries(section: str) -> str:
    return "\n\n".join(f"::: rtk_dynamic.{name}" for name in sorted(rtk_dynamic.__all__) if section_of(name) == section)


def on_page_markdown(markdown: str, **_: object) -> str:
    return MARKER.sub(lambda marker: entries(marker[1]), markdown)
