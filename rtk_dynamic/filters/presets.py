"""The filters of the other presets that find motion."""

from typing import Any

from rtk_dynamic.methods.optical_flow.options import REFINE
from rtk_dynamic.methods.optical_flow.schedule import LSQR_ITERATIONS

from .beam_filter import BeamFilter
from .reconstruction import ReconstructionFilter


class DynamicTomosynthesisFilter(ReconstructionFilter):
    """A slab and its motion in the plane, from the few views of one sweep (Barbieri et al. 2024).

    Input 0 gives the grid, and input 1 is the projections. SetGeometry is required.
    """

    _PRESET = "tomosynthesis"


class RigidMotionReconstructionFilter(ReconstructionFilter, BeamFilter):
    """A rigid object, such as a head, and its pose in each view of a turning scan.

    Input 0 gives the grid, and input 1 is the projections. SetGeometry is required.
    """

    _PRESET = "rigid"

    def _defaults(self) -> dict[str, Any]:
        return super()._defaults() | {"method": "sart"}


class OpticalFlowReconstructionFilter(ReconstructionFilter, BeamFilter):
    """An object and its steady flow, from three or more successive scans (Ruymbeek and Vanroose).

    Input 0 gives the grid, and input 1 is the projections of all scans. SetGeometry is required.
    """

    _PRESET = "optical-flow"

    def _defaults(self) -> dict[str, Any]:
        defaults = super()._defaults()
        method = self._settings.get("method", defaults["method"])
        if method == "lsqr":
            defaults["iterations"] = LSQR_ITERATIONS // 2 if self._fast() else LSQR_ITERATIONS
        else:
            defaults["iterations"] = self._usual_iterations(method)
        return defaults | {"refine": 0 if self._fast() else REFINE}
