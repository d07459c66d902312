"""Which effects are corrected."""

from collections.abc import Iterable

from rtk_dynamic.core.beam import Beam
from rtk_dynamic.core.errors import InputError

OF_THE_BEAM = ("scatter", "shading", "hardening")  # these need the tube's voltage
OF_THE_RAYS = ("saturation", "shadow", "weights")
EFFECTS = (*OF_THE_BEAM, "glare", "lag", "warming", "output", *OF_THE_RAYS)

Choice = str | Iterable[str] | None


def parsed(choice: Choice) -> tuple[str, ...] | None:
    """The effects that are named, in the order of EFFECTS. None stands for "auto"."""
    if choice is None:
        return None
    if isinstance(choice, str):
        given = choice.split(",")
    elif isinstance(choice, Iterable):
        given = list(choice)
    else:
        given = [choice]
    if not all(isinstance(name, str) for name in given):
        raise InputError(f"corrections must be auto, none or a list of names, not {choice!r}")
    names = [name.strip().lower() for name in given]
    if names == ["auto"]:
        return None
    if names == ["none"]:
        return ()
    for name in names:
        if name not in EFFECTS:
            raise InputError(f"there is no correction {name!r}; give auto, none, or some of {', '.join(EFFECTS)}")
    return tuple(name for name in EFFECTS if name in names)


def chosen_effects(choice: Choice, beam: Beam | None, parallel: bool, turning: bool) -> tuple[str, ...]:
    """What is corrected in a scan. "auto" takes all that can be modelled with what is known of the beam."""
    named = parsed(choice)
    if named is None:
        if beam is None or not turning:
            return ()
        if beam.kv is None:
            return OF_THE_RAYS
        return tuple(name for name in EFFECTS if not (parallel and name in ("scatter", "shading")))
    if named and not turning:
        raise InputError("corrections need a scan that turns about its object by 120° or more, in at least 12 views")
    needy = [name for name in named if name in OF_THE_BEAM]
    if needy and (beam is None or beam.kv is None):
        raise InputError(f"to correct {' and '.join(needy)}, the tube's voltage must be known; give --kv")
    if "shading" in named and "scatter" not in named:
        raise InputError("shading adjusts the correction of scatter, so name scatter too")
    if "scatter" in named and parallel:
        raise InputError("scatter can be corrected only in a cone beam, and this geometry is parallel")
    return named
