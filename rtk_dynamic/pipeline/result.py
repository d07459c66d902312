"""What a reconstruction yields."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.motion.warp import warp


@dataclass(frozen=True, eq=False)
class Result:
    """A volume in its reference state, the motion, and the same scan reconstructed without motion.

    `volume` and `static` are attenuation per mm, [z, y, x] on `grid`. `times` and `frame_of_reference` are the
    scan's. `metrics` holds plain JSON values: residuals, sharpness, convergence, warnings, settings and versions.
    """

    grid: Grid
    volume: Array
    static: Array
    motion: Motion
    _: KW_ONLY
    times: Array | None = None
    frame_of_reference: str = "rtk"
    metrics: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("volume", "static"):
            object.__setattr__(self, name, frozen(getattr(self, name), name, self.grid.shape, np.float32))

    def frame(self, frame: int) -> Array:
        """The volume as it was at one frame, [z, y, x] on `grid`."""
        return warp(self.volume, self.grid, self.motion, frame)

    def track(self, points: ArrayLike, frame: int) -> Array:
        """Where points [point, xyz] of one frame lie in every frame, [frame, point, xyz] in mm."""
        return self.motion.track(points, frame)
