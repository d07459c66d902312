"""Which effects are corrected."""

from collections.abc import Iterable

from ..errors import InputError

OF_THE_BEAM = ("scatter", "hardening")  # these need the tube's voltage
OF_THE_PANEL = ("glare", "lag", "warming", "output")
OF_THE_RAYS = ("saturation", "shadow", "weights")
EFFECTS = (*OF_THE_BEAM, *OF_THE_PANEL, *OF_THE_RAYS)

Choice = str | Iterable[str] | None


def parsed(choice: Choice) -> tuple[str, ...] | None:
    """The effects that are named, in the order of EFFECTS. None stands for "auto"."""
    if choice is None:
        return None
    given = choice.split(",") if isinstance(choice, str) else choice
    if not isinstance(given, Iterable) or not all(isinstance(name, str) for name in (given := list(given))):
        raise InputError(f"corrections must be auto, none or a list of names, not {choice!r}")
    names = [name.strip().lower() for name in given]
    if names in (["auto"], ["none"]):
        return None if names == ["auto"] else ()
    for name in names:
        if name not in EFFECTS:
            raise InputError(f"there is no correction {name!r}; give auto, none, or some of {', '.join(EFFECTS)}")
    return tuple(name for name in EFFECTS if name in names)
