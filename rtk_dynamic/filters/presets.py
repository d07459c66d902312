"""The filters of the other presets that find motion. Each setter is the preset's option of the same name."""

from rtk_dynamic.motion.model import Motion

from .beam_filter import BeamFilter
from .reconstruction import IteratingFilter, ReconstructionFilter
from .scan_filter import only_motion


class DynamicTomosynthesisFilter(ReconstructionFilter):
    """A slab and its motion in the plane, from the few views of one sweep (Barbieri et al. 2024).

    Input 0 gives the grid, and input 1 is the projections. SetGeometry is required.
    """

    _PRESET = "tomosynthesis"

    def SetLayers(self, count: int) -> None:
        """How many layers slide over each other."""
        self._set("layers", count)

    def SetSpace(self, name: str) -> None:
        """Either "rigid" layers (the default), or one "smooth" deformation."""
        self._set("space", name)

    def SetElement(self, size: float) -> None:
        """The distance in mm between the nodes of a smooth deformation."""
        self._set("element", size)

    def SetAmplitude(self, distance: float) -> None:
        """The largest motion that is expected, in mm."""
        self._set("amplitude", distance)

    def SetScales(self, name: str) -> None:
        """The levels: "auto" (the default), or those of the "paper"."""
        self._set("scales", name)

    def SetMotion(self, motion: Motion | None) -> None:
        """A known motion, which is then not estimated. GetMotion() gives it back after the update."""
        self._set("motion", None if motion is None else only_motion(motion))


class RigidMotionReconstructionFilter(ReconstructionFilter, BeamFilter):
    """A rigid object, such as a head, and its pose in each view of a turning scan.

    Input 0 gives the grid, and input 1 is the projections. SetGeometry is required.
    """

    _PRESET = "rigid"


class OpticalFlowReconstructionFilter(IteratingFilter):
    """An object and its steady flow, from three or more successive scans (Ruymbeek and Vanroose).

    Input 0 gives the grid, and input 1 is the projections of all scans. SetGeometry is required.
    """

    _PRESET = "optical-flow"

    def SetDepth(self, count: int) -> None:
        """How often the resolution is halved for the first level."""
        self._set("depth", count)

    def SetFlowWeight(self, weight: float) -> None:
        """The weight of the flow's smoothness."""
        self._set("flow_weight", weight)

    def SetRefine(self, count: int) -> None:
        """The most P-DVC iterations that refine the flow; 0 for none."""
        self._set("refine", count)

    def SetAtFrame(self, frame: int) -> None:
        """The frame whose state is reconstructed. The default is the middle of the acquisition."""
        self._set("at_frame", frame)

    def SetWindow(self, count: int) -> None:
        """How many of the nearest scans make the volume. The default is all."""
        self._set("window", count)
