"""A filter's settings as `print` shows them."""

from dataclasses import dataclass
from typing import Any

import itk
import numpy as np

from rtk_dynamic.motion.model import Motion

from .placement import Placement


@dataclass(frozen=True)
class InWords:
    """A default that is no one value, as when the run chooses it from the scan."""

    text: str


def described(value: Any) -> str:
    """In one line. Of an image, a geometry, a motion or an array it gives the extent alone."""
    if value is None:
        return "(none)"
    if isinstance(value, InWords):
        return value.text
    if isinstance(value, bool):
        return "On" if value else "Off"
    if isinstance(value, tuple):
        return f"[{', '.join(map(described, value))}]"
    if isinstance(value, np.ndarray):
        return f"{value.size} values"
    if isinstance(value, Motion):
        return f"Motion of {len(value)} frames and {len(value.modes)} modes"
    if isinstance(value, itk.ImageBase[3]):
        size = Placement.of(value).size
        return f"image of {' x '.join(map(str, size))}" if size.all() else "image, not yet updated"
    if hasattr(value, "GetGantryAngles"):
        return f"geometry of {len(value.GetGantryAngles())} projections"  # its GetNameOfClass says DataObject
    text = getattr(value, "__name__", str(value))
    return type(value).__name__ if "\n" in text else text
