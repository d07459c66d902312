"""The TOML file in which a site states what it knows of its imager. docs/input.md describes it."""

import re
import tomllib
from dataclasses import asdict
from difflib import get_close_matches
from pathlib import Path

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.imager import Imager
from rtk_dynamic.io.atomic import whole_file
from rtk_dynamic.io.privacy import PathLike, naming
from rtk_dynamic.io.text import read_text

VERSION = 1
MEANINGS = {
    "kv": "the tube voltage for which these values hold, in kV",
    "filtration_mm": "the tube's filtration, in mm of aluminium",
    "bow_tie_mm": "the bow tie in mm of aluminium, at 0, 20, 40, ... mm from the central ray at the isocentre",
    "scatter": "a factor on the scatter that physics predicts",
    "hardening": "a factor on the beam hardening that physics predicts",
    "glare": "the fractions of the signal that spread over 10, 30 and 90 mm of the panel",
    "lag": "the fractions of the signal that are trapped for 0.2, 1.5 and 12 s",
    "warming": "ln of the warm panel's gain over the cold one's",
}
_HEADING = "# An imager, for rtk-dynamic's --imager. A value that is left out is assumed, or fitted to each scan."
# Word processors and pages that text is copied from put these in.
_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u200b": ""})


def read_imager(path: PathLike) -> Imager:
    """Read what a site knows of its imager.

    Args:
        path: A TOML file of `write_imager` or `rtk-dynamic calibrate`, or one that was typed.

    Returns:
        The imager, with None for each value that the file leaves out.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("imager.toml").write_text("scatter = 0.9")
        >>> rtk_dynamic.read_imager("imager.toml").scatter
        0.9
    """
    with naming(path):
        text = read_text(Path(path)).translate(_TYPOGRAPHY)
        try:
            values = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            line = re.search(r"at line \d+", str(error))  # the rest may quote the file
            raise InputError(
                f"is not valid TOML {line[0] if line else 'at its end'}; write each name once, as in scatter = 0.9 or "
                "lag = [0.01, 0.005, 0.002], with decimal points"
            ) from None
        _check_version(values.pop("version", 1))
        for name, value in values.items():
            _check_entry(name, value)
        return Imager(**values)


def write_imager(path: PathLike, imager: Imager, *, overwrite: bool = False) -> None:
    """Write an imager's TOML file, whole or not at all.

    Args:
        path: The file.
        imager: Its values that are not None are written.
        overwrite: Whether a file of this name may be replaced.

    Examples:
        >>> rtk_dynamic.write_imager("imager.toml", rtk_dynamic.Imager(kv=120, scatter=0.9))
    """
    if not isinstance(imager, Imager):
        raise InputError(f"imager must be an Imager, not a {type(imager).__name__}")
    lines = [_HEADING, f"version = {VERSION}"]
    for name, value in asdict(imager).items():
        if value is not None:
            lines += ["", f"# {MEANINGS[name]}", f"{name} = {list(value) if isinstance(value, tuple) else value}"]
    with whole_file(path, overwrite) as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _check_version(version: object) -> None:
    if isinstance(version, bool) or not isinstance(version, int | float) or version < 1 or version % 1:
        raise InputError(f"version must be a whole number from 1, without quotes, as in version = {VERSION}")
    if version > VERSION:
        raise InputError(
            f"format version {version} is unknown to this rtk-dynamic, which reads up to {VERSION}; update it"
        )


def _check_entry(name: str, value: object) -> None:
    """Text from the file is not repeated, apart from a name's beginning: it may be the wrong file, about a patient."""
    if isinstance(value, dict):
        raise InputError("has a [table], but an imager's values stand at the top, as in scatter = 0.9")
    if name not in MEANINGS:
        near = get_close_matches(name.lower(), [*MEANINGS, "version"], 1)
        hint = f"did you mean {near[0]}?" if near else f"there are version, {', '.join(MEANINGS)}"
        raise InputError(f"has the unknown key {name[:24]!r}; {hint}")
    numbers = value if isinstance(value, list) else [value]
    if not all(isinstance(each, int | float) and abs(each) < 1e300 for each in numbers):
        raise InputError(f"{name} must be given in finite numbers, without quotes or units")
