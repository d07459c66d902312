"""One acquisition: projections and their geometry."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from .arrays import Array, frozen
from .beam import Beam
from .errors import InputError
from .geometry import Geometry
from .orientation import checked_patient_axes


@dataclass(frozen=True, eq=False)
class Scan:
    """One acquisition: projections in the order in which they were taken, and their geometry.

    Attributes:
        projections: Line integrals [frame, row, column].
        geometry: One view for each projection.
        times: The time of each frame in seconds, where known.
        frame_of_reference: The geometry's axes: "lps" for the patient's, "rtk" for RTK's fixed ones.
        patient_axes: Three rows [xyz]: where the patient's left, posterior and superior point in the geometry's axes,
            or None if that is unknown. In "lps" it is always the identity.
        warnings: What was suspect or dropped in reading.
        facts: Metadata: what was understood of the files, as plain JSON values without patient details.
        beam: If given, the scan is as the scanner measured it, and is corrected by default.
        weights: How much each ray counts, from 0 to 1 and shaped like the projections. `correct_projections` makes
            them, and multiplies them by any that are given.
        saturated: A mask of the saturated rays, shaped like the projections. Readers give it after a flat field, which
            leaves each pixel a limit of its own. By default they are all rays within the `saturation` of the beam.

    Examples:
        >>> geometry = rtk_dynamic.Geometry.circular([0, 90], sid=1000, sdd=1500, shape=(3, 4), pixel_spacing=1)
        >>> len(rtk_dynamic.Scan(np.zeros((2, 3, 4)), geometry, times=[0.0, 0.2]))
        2
    """

    projections: Array
    geometry: Geometry
    _: KW_ONLY
    times: Array | None = None
    frame_of_reference: str = "rtk"
    patient_axes: Array | None = None
    warnings: tuple[str, ...] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)
    beam: Beam | None = None
    weights: Array | None = None
    saturated: Array | None = None

    def __post_init__(self) -> None:
        projections = frozen(self.projections, "projections", (None, *self.geometry.shape), np.float32)
        if len(projections) != len(self.geometry):
            raise InputError(f"there are {len(projections)} projections, but the geometry has {len(self.geometry)}")
        object.__setattr__(self, "projections", projections)
        object.__setattr__(self, "warnings", tuple(self.warnings))
        object.__setattr__(self, "facts", dict(self.facts))
        if self.times is not None:
            object.__setattr__(self, "times", frozen(self.times, "times", (len(projections),)))
        if self.beam is not None and not isinstance(self.beam, Beam):
            raise InputError(f"beam must be a Beam, not a {type(self.beam).__name__}")
        if self.weights is not None:
            weights = frozen(self.weights, "weights", projections.shape, np.float32)
            if weights.min() < 0 or not 0 < weights.max() <= 1:
                raise InputError("weights must be from 0 to 1, and not all 0")
            object.__setattr__(self, "weights", weights)
        if self.saturated is not None:
            saturated: Array | None = frozen(self.saturated, "saturated", (None, None, None), bool)
            if np.shape(self.saturated) != projections.shape:  # `replace` has cut a reader's scan
                doubt = "The mask of saturated rays does not fit the projections, so the beam's limit holds for all."
                saturated = None
                object.__setattr__(self, "warnings", (*self.warnings, doubt))
            object.__setattr__(self, "saturated", saturated)
        if self.frame_of_reference not in ("lps", "rtk"):
            raise InputError(f"frame_of_reference must be 'lps' or 'rtk', not {self.frame_of_reference!r}")
        object.__setattr__(self, "patient_axes", checked_patient_axes(self.patient_axes, self.frame_of_reference))

    def __len__(self) -> int:
        return len(self.projections)
