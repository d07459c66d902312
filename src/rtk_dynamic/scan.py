"""One acquisition: projections and their geometry."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from .arrays import Array, frozen
from .errors import InputError
from .geometry import Geometry


@dataclass(frozen=True, eq=False)
class Scan:
    """Line integrals [frame, row, column] in the order of acquisition, with their geometry.

    `times` are seconds, where known. `frame_of_reference` names the geometry's axes: "lps" for the patient's,
    "rtk" for RTK's fixed ones. `warnings` say what was doubtful or dropped in reading. `facts` say what was
    understood of the files, as plain JSON values without patient details.
    """

    projections: Array
    geometry: Geometry
    _: KW_ONLY
    times: Array | None = None
    frame_of_reference: str = "rtk"
    warnings: tuple[str, ...] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        projections = frozen(self.projections, "projections", (None, *self.geometry.shape), np.float32)
        if len(projections) != len(self.geometry):
            raise InputError(f"there are {len(projections)} projections, but the geometry has {len(self.geometry)}")
        object.__setattr__(self, "projections", projections)
        object.__setattr__(self, "warnings", tuple(self.warnings))
        object.__setattr__(self, "facts", dict(self.facts))
        if self.times is not None:
            object.__setattr__(self, "times", frozen(self.times, "times", (len(projections),)))
        if self.frame_of_reference not in ("lps", "rtk"):
            raise InputError(f"frame_of_reference must be 'lps' or 'rtk', not {self.frame_of_reference!r}")

    def __len__(self) -> int:
        return len(self.projections)
