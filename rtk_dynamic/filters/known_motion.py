"""The filters that are given a motion."""

from typing import Any

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.motion.warp import warp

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


class MotionForwardProjectionFilter(ProjectorFilter):
    """Line integrals through a moving volume.

    As in RTK's forward projectors, input 0 is a stack of projections and input 1 the volume. The stack only gives the
    pixels' places: nothing is added to it. SetGeometry and SetMotion are required.
    """

    _INPUTS = ("InputProjectionStack", "InputVolume")
    _REQUIRED_SETTINGS = ("Geometry", "Motion")

    def SetInputVolume(self, volume: Any) -> None:
        """Input 1: attenuation per mm in the reference state."""
        self.SetInput(1, volume)

    def SetMotion(self, motion: Motion) -> None:
        """One frame for each projection."""
        self._set("motion", only_motion(motion))

    def _compute(self) -> Array:
        return self._projected(self.GetMotion(), 0.0)


class WarpToFrameFilter(Filter):
    """A volume in its reference state, as it was at one frame. SetMotion and SetFrame are required."""

    _INPUTS = ("InputVolume",)
    _REQUIRED_INPUTS = 1
    _REQUIRED_SETTINGS = ("Motion", "Frame")

    def SetInputVolume(self, volume: Any) -> None:
        """Input 0. The output has its grid."""
        self.SetInput(0, volume)

    def SetMotion(self, motion: Motion) -> None:
        """With a motion that changes the density of lung, the volume must be attenuation per mm."""
        self._set("motion", only_motion(motion))

    def SetFrame(self, frame: int) -> None:
        """Counted from 0."""
        self._set("frame", frame)

    def _compute(self) -> Array:
        place = Placement.of(self.GetInput(0))
        return place.from_grid(warp(place.to_grid(self._pixels(0)), place.grid, self.GetMotion(), self.GetFrame()))
