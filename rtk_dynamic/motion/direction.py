"""Which way a displacement field points. `Motion.field` gives one way, and what takes fields expects the other."""

import warnings
from typing import Any

import numpy as np

DIRECTIONS = ("from-reference", "to-reference")


class _Unsaid(str):
    """Equal to the default, but not the same object as a direction that a caller spells out."""


UNSAID = _Unsaid("from-reference")


class ToReference(np.ndarray):
    """Vectors that lead to the reference. Slices and stacks of them keep this mark, and arithmetic drops it."""

    __array_priority__ = 1.0  # so that np.stack gives this class

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = array.view(np.ndarray)
        return plain if plain.ndim else plain[()]

    def __repr__(self) -> str:
        return repr(self.view(np.ndarray))


def direction_of(fields: object, direction: str) -> str:
    """The `direction` that was spelled out, or else that which the fields are known to have."""
    parts = fields if isinstance(fields, list | tuple) else [fields]
    if direction is not UNSAID or not any(isinstance(part, ToReference) for part in parts):
        return direction
    warnings.warn(
        'the fields come from Motion.field, so they were taken as to-reference; give direction="to-reference", '
        "since a copy of them would be taken the other way",
        stacklevel=3,
    )
    return "to-reference"
