"""The corrections of the beam and the panel as a filter of their own."""

from typing import Any

import itk

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.pipeline.correcting import correct_projections

from .beam_filter import BeamFilter, on_whole_panel


class ProjectionCorrectionFilter(BeamFilter):
    """Projections without the scatter, hardening, glare, lag and drift of the imager that measured them.

    Input 0 is the projections. SetGeometry is required, and SetBeam says what measured them. The output has the input's
    pixels, so it suits any of RTK's reconstructions with the same geometry. Unlit pixels repeat the nearest lit one.
    """

    _INPUTS = ("InputProjectionStack",)
    _REQUIRED_INPUTS = 1

    def GetWeights(self) -> Any:
        """An image like the output: how much each ray of the last run counts, from 0 (unlit) to 1."""
        return self._found("weight image")

    def GetRecord(self) -> dict[str, Any]:
        """What the last run applied, assumed and fitted, as `corrections` in metrics.json. It is empty if nothing."""
        return self._found("record")

    def _compute(self) -> Array:
        scan = self._scan()
        corrected = correct_projections(scan, progress=self._progress, **self._options())
        self._warn(corrected.warnings)
        projections, weights = on_whole_panel(corrected, scan.geometry)
        image = itk.image_from_array(weights)
        image.CopyInformation(self.GetInput(0))
        image.SetRegions(self.GetInput(0).GetLargestPossibleRegion())
        self._findings.update({"weight image": image, "record": corrected.facts.get("corrections", {})})
        return projections
