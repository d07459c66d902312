"""Choosing one of several things by its name."""

from collections.abc import Sequence

from .errors import InputError

_LISTED = 40  # a message names no more than these


def chosen_name(wanted: str | None, names: Sequence[str], kind: str) -> int:
    """The place of a name among others. Letter case decides only between equals, and a single one needs no naming."""
    if not names:
        raise InputError(f"there is no {kind}")
    listed = ", ".join(map(repr, names[:_LISTED])) + (" and more" if len(names) > _LISTED else "")
    if wanted is None:
        if len(names) > 1:
            raise InputError(f"name the {kind}: one of {listed}")
        return 0
    exact = [k for k, name in enumerate(names) if name == wanted]
    found = exact or [k for k, name in enumerate(names) if name.casefold().strip() == wanted.casefold().strip()]
    if not found:
        raise InputError(f"there is no {kind} {wanted!r}, only {listed}")
    if len(found) > 1:
        raise InputError(f"more than one {kind} is called {wanted!r}; rename one")
    return found[0]
