"""One acquisition: projections and their geometry."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .arrays import Array, frozen
from .errors import InputError
from .geometry import Geometry


@dataclass(frozen=True, eq=False)
class Scan:
    """Line integrals [frame, row, column] in the order of acquisition, with their geometry.

    `times` are seconds, where known. `frame_of_reference` names the geometry's axes: "lps" for the patient's,
    "rtk" for RTK's fixed ones. `warnings` say what was doubtful or dropped in reading.
    """

    projections: Array
    geometry: Geometry
    _: KW_ONLY
    times: Array | None = None
    frame_of_reference: str = "rtk"
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        projections = frozen(self.projections, "projections", (None, *self.geometry.shape), np.float32)
        if len(projections) != len(self.geometry):
            raise InputError(f"there are {len(projections)} projections, but {len(self.geometry)} views in the geometry")
        object.__setattr__(self, "projections", projections)
        if self.times is not None:
            object.__setattr__(self, "times", frozen(self.times, "times", (len(projections),)))
        if self.frame_of_reference not in ("lps", "rtk"):
            raise InputError(f"frame_of_reference must be 'lps' or 'rtk', not {self.frame_of_reference!r}")

    def __len__(self) -> int:
        return len(self.projections)
