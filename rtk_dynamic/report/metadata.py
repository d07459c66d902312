"""Nested JSON values as rows of name and text, for the page and for the terminal."""

from collections.abc import Iterator, Mapping
from typing import Any

LONGEST_LIST = 8


def metadata_rows(facts: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in facts.items():
        name = f"{prefix}{key}".replace("_", " ")
        if isinstance(value, Mapping):
            yield from metadata_rows(value, f"{name}: ")
        else:
            yield name, readable(value)


def readable(value: Any) -> str:
    if isinstance(value, list | tuple):
        more = f", ... ({len(value)} in all)" if len(value) > LONGEST_LIST else ""
        return ", ".join(map(readable, value[:LONGEST_LIST])) + more or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return "-" if value is None else str(value)
