"""A target's structures, as the viewer outlines them."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
from scipy import ndimage

from rtk_dynamic.analysis.target import Target
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid

from .packing import packed

TARGET_COLOUR, ITV_COLOUR, MARGIN_COLOURS = "#ffe14d", "#4be38a", ("#ff6b5e", "#e58cff", "#ffab40", "#8fa8ff")
RIM = 2  # empty voxels around a mask, since the viewer continues edge values outwards
STEP = 1 / 32


def contours_of(target: Target) -> Iterator[dict[str, Any]]:
    """Only the target moves with the film. The others stand still in the room."""
    yield _contour(target.name, TARGET_COLOUR, target.mask, target.grid) | {"moves": True}
    yield _contour("the day's ITV", ITV_COLOUR, target.itv, target.grid)
    for (name, mask), colour in zip(target.margins.items(), cycle(MARGIN_COLOURS)):
        yield _contour(f"{name}, matched on bone", colour, mask, target.grid)


def _contour(name: str, colour: str, mask: Array, grid: Grid) -> dict[str, Any]:
    wider = Grid(np.add(grid.size, 2 * RIM), grid.spacing, grid.origin - RIM * np.array(grid.spacing))
    return {"name": name, "colour": colour, "moves": False, "mask": packed(_softened(np.pad(mask, RIM)), wider, STEP)}


def _softened(mask: Array) -> Array:
    """Values that cross one half without the voxels' steps, and yet leave every voxel on its own side."""
    soft = ndimage.gaussian_filter(mask.astype(np.float32), 0.8)
    return np.where(mask, np.maximum(soft, 0.5 + STEP), np.minimum(soft, 0.5 - STEP))
