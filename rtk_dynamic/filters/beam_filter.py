"""What the filters that can correct the beam and the panel share."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.beam import Beam
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.imager import Imager
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.corrections.choice import Choice, parsed
from rtk_dynamic.io.scanners.clipping import measured_by

from .scan_filter import ProjectorFilter


class BeamFilter(ProjectorFilter):
    def SetBeam(self, beam: Beam | None) -> None:
        """The kV, filter, grid and saturation of projections that are ln(I0 / I) as measured. It turns corrections on.

        A saturation that the beam does not state is looked for in the projections.
        """
        if not isinstance(beam, Beam | None):
            raise InputError(f"the beam must be a Beam, such as Beam(kv=120), not {type(beam).__name__}")
        self._set("beam", beam)

    def SetCorrections(self, names: Choice) -> None:
        """Either "auto" (the default: all that the beam allows), "none", or names such as "scatter,hardening"."""
        kept = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else names
        parsed(kept)
        self._set("corrections", kept)

    def SetImager(self, imager: Imager | None) -> None:
        """Values of your own imager, which are then not fitted."""
        if not isinstance(imager, Imager | None):
            raise InputError(f"the imager must be an Imager, as read_imager gives it, not {type(imager).__name__}")
        self._set("imager", imager)

    def _defaults(self) -> dict[str, Any]:
        return super()._defaults() | {"corrections": "auto"}

    def _options(self) -> dict[str, Any]:
        return {name: value for name, value in super()._options().items() if name != "beam"}

    def _scan(self) -> Scan:
        scan, beam = super()._scan(), self._settings.get("beam")
        return scan if beam is None else measured_by(beam, scan)


def on_whole_panel(corrected: Scan, whole: Geometry) -> tuple[Array, Array]:
    """A cropped scan's line integrals and weights. An unlit pixel repeats the nearest lit one, with the weight 0."""
    part = corrected.geometry
    steps = np.stack([whole.row_step[0], whole.column_step[0]], 1)
    first = np.linalg.lstsq(steps, part.first_pixel[0] - whole.first_pixel[0], rcond=None)[0].round().astype(int)
    margins = [(0, 0), *zip(first, np.subtract(whole.shape, part.shape) - first, strict=True)]
    weights = (
        np.broadcast_to(np.float32(1), corrected.projections.shape) if corrected.weights is None else corrected.weights
    )
    return np.pad(corrected.projections, margins, "edge"), np.pad(weights, margins)
