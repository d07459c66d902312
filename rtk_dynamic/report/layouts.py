"""Which way up a result's planes are shown, and what lies at their edges."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from rtk_dynamic.analysis.phases import head_direction
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.pipeline.result import Result
from rtk_dynamic.pipeline.upright import seen_head

WORDS = {"L": "left", "R": "right", "P": "posterior", "A": "anterior", "S": "superior", "I": "inferior"}


@dataclass(frozen=True)
class Direction:
    """Along an axis of the grid (0 is x), or against it; with the letters of where it starts and ends."""

    axis: int
    rising: bool
    start: str
    end: str

    def __neg__(self) -> "Direction":
        return Direction(self.axis, not self.rising, self.end, self.start)


@dataclass(frozen=True)
class Layout:
    """The axes that run across and down a picture, and whether each runs backwards.

    `edges` name what lies on the left, on the right, on top and at the bottom.
    """

    name: str
    across: int
    down: int
    mirrored: bool
    flipped: bool
    edges: tuple[str, str, str, str]

    @property
    def normal(self) -> int:
        return 3 - self.across - self.down


def layouts_of(result: Result) -> list[Layout]:
    """Three planes with the head up, as a radiologist sees a patient; of a single slice, only its own."""
    head = head_direction(result)
    if result.patient_axes is not None and result.patient_axes[2] @ head > 0:
        layouts = _anatomical(result.patient_axes)
    else:
        layouts = _by_coordinates(head, seen=seen_head(result) is not None)
    size = result.grid.size
    return [layout for layout in layouts if min(size[layout.across], size[layout.down]) > 1] or layouts[:1]


def axis_names(layouts: list[Layout]) -> list[str]:
    """x, y and z, each with the side of the patient to which it points, if that is known."""
    ends = {}
    for layout in layouts:
        left, right, top, bottom = layout.edges
        ends[layout.across] = left if layout.mirrored else right
        ends[layout.down] = top if layout.flipped else bottom
    sides = [WORDS.get(ends.get(axis, "")) for axis in range(3)]
    return [f"{name}, {side}" if side else name for name, side in zip("xyz", sides, strict=True)]


def _anatomical(patient_axes: Array) -> list[Layout]:
    nearest = max(permutations(range(3)), key=lambda axes: np.abs(patient_axes[range(3), axes]).sum())
    left, back, up = (
        Direction(axis, bool(vector[axis] > 0), *letters)
        for axis, vector, letters in zip(nearest, patient_axes, (("R", "L"), ("A", "P"), ("I", "S")), strict=True)
    )
    return [_layout("Coronal", left, -up), _layout("Sagittal", back, -up), _layout("Axial", left, back)]


def _by_coordinates(head: Array, seen: bool) -> list[Layout]:
    """Where left and front are unknown. The head gets its letter only if the lungs have shown it."""
    directions = [Direction(axis, True, f"-{name}", f"+{name}") for axis, name in enumerate("xyz")]
    up = directions.pop(int(np.abs(head).argmax()))
    if head[up.axis] < 0:
        up = -up
    if seen:
        up = Direction(up.axis, up.rising, "I", "S")
    first, second = directions
    pairs = [(first, -up), (second, -up), (first, -second)]
    return [_layout(f"{'xyz'[across.axis]}-{'xyz'[down.axis]}", across, down) for across, down in pairs]


def _layout(name: str, across: Direction, down: Direction) -> Layout:
    edges = (across.start, across.end, down.start, down.end)
    return Layout(name, across.axis, down.axis, not across.rising, not down.rising, edges)
