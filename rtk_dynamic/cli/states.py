"""A frame or the reference state on the command line."""

from argparse import ArgumentTypeError
from typing import Literal


def state(text: str) -> int | Literal["reference"]:
    if text.lower() == "reference":
        return "reference"
    try:
        return int(text)
    except ValueError:
        raise ArgumentTypeError(f"give a frame's number or the word reference, not {text!r}") from None
