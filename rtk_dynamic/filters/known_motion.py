"""The filters that are given a motion."""

from typing import Any

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.motion.to_fields import displacements
from rtk_dynamic.pipeline.solvers import POSITIVE_SOLVERS
from rtk_dynamic.reconstruction.sart import SUBSET_SIZE
from rtk_dynamic.reconstruction.units import Units, attenuation_of, label_map, units_of, warp_in_own_units

from .base import Filter
from .beam_filter import BeamFilter
from .placement import Placement
from .reconstruction import ReconstructionFilter
from .scan_filter import ProjectorFilter, only_motion


class MotionCompensatedReconstructionFilter(ReconstructionFilter, BeamFilter):
    """The volume in its reference state, from projections and a known motion (Desbat et al. 2007).

    Input 0 gives the grid, and input 1 is the projections. SetGeometry and SetMotion are required.
    """

    _PRESET = "known-motion"
    _REQUIRED_SETTINGS = ("Geometry", "Motion")

    def GetMotion(self) -> Motion:
        """What SetMotion was given."""
        return only_motion(self._settings.get("motion"))

    def _defaults(self) -> dict[str, Any]:
        defaults = super()._defaults()
        method = self._settings.get("method", defaults["method"])
        defaults["positivity"] = method in POSITIVE_SOLVERS
        defaults["iterations"] = self._usual_iterations(method)
        if method == "sart":
            return defaults | {"subset_size": SUBSET_SIZE}
        return defaults | {"subset_size": None, "relaxation": None}


class MotionForwardProjectionFilter(ProjectorFilter):
    """Line integrals through a moving volume.

    As in RTK's forward projectors, input 0 is a stack of projections and input 1 the volume. The stack only gives the
    pixels' places: nothing is added to it. SetGeometry and SetMotion are required.
    """

    _INPUTS = ("InputProjectionStack", "InputVolume")
    _REQUIRED_SETTINGS = ("Geometry", "Motion")

    def SetInputVolume(self, volume: Any) -> None:
        """Input 1: attenuation per mm, or HU, in the reference state. A label map of an integer type is refused."""
        self.SetInput(1, volume)

    def SetMotion(self, motion: Motion) -> None:
        """One frame for each projection."""
        self._set("motion", only_motion(motion))

    def _compute(self) -> Array:
        volume, grid = self._volume("InputVolume")
        if units_of(self._pixels(1)) is not Units.LABELS:
            volume, conversions = attenuation_of(volume, "input volume")
            self._warn(conversions)
        elif self._was_cast(1):  # in floats, whole numbers are a phantom's densities, as RTK draws them
            raise label_map("input volume")
        return self._projected(volume, grid, self.GetMotion(), 0.0)


class WarpToFrameFilter(Filter):
    """A volume in its reference state, as it was at one frame. SetMotion and SetFrame are required."""

    _INPUTS = ("InputVolume",)
    _REQUIRED_INPUTS = 1
    _REQUIRED_SETTINGS = ("Motion", "Frame")

    def SetInputVolume(self, volume: Any) -> None:
        """Input 0: attenuation, HU, or labels, which go by nearest neighbour. The output has its grid and units."""
        self.SetInput(0, volume)

    def SetMotion(self, motion: Motion) -> None:
        """If it changes the density of lung, so it does in attenuation and in HU."""
        self._set("motion", only_motion(motion))

    def SetFrame(self, frame: int) -> None:
        """Counted from 0."""
        self._set("frame", frame)

    def _compute(self) -> Array:
        place = Placement.of(self.GetInput(0))
        values, motion, frame = self._pixels(0), self.GetMotion(), self.GetFrame()
        if units_of(values) is Units.LABELS:
            points = place.points()
            return place.nearest(values, points + displacements(motion, frame, points, "to-reference"))
        return place.from_grid(warp_in_own_units(place.to_grid(values), place.grid, motion, frame))
