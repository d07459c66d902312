"""The state between two levels."""

from dataclasses import dataclass
from typing import Any

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.motion.model import Motion


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """The volume [z, y, x] on the last finished level's grid, the motion, and the `Findings` so far as they are stored.

    The volume is empty while no level has made one.
    """

    levels_done: int
    grid: Grid
    volume: Array
    motion: Motion
    record: dict[str, Any]
