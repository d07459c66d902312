"""Finding files and fields whose names were changed in case, or damaged by an anonymiser."""

from collections.abc import Collection
from itertools import combinations
from pathlib import Path


def entry(folder: Path, name: str) -> Path | None:
    """The file or folder of this name in any letter case."""
    if (folder / name).exists():
        return folder / name
    try:
        return min((path for path in folder.iterdir() if path.name.lower() == name.lower()), default=None)
    except OSError:
        return None


def resembles(found: str, name: str) -> bool:
    """Whether `found` is `name` but for a lost letter (two of a long name): anonymisers delete a patient's initials."""
    lost = len(name) - len(found)
    if not 0 <= lost <= (2 if len(name) > 8 else 1):
        return False
    return any("".join(letters) == found for letters in combinations(name, len(found)))


def restored(found: Collection[str], names: Collection[str]) -> dict[str, str]:
    """For each of `names`, the one of `found` that stands for it. A name that is in doubt is left out."""
    matches = {name: name for name in names if name in found}
    pairs = [(name, f) for name in names if name not in matches for f in found if f not in names and resembles(f, name)]
    for name, damaged in pairs:
        if sum(name == other_name or damaged == other for other_name, other in pairs) == 1:
            matches[name] = damaged
    return matches
