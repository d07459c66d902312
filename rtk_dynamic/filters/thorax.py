"""The filters that find the motion of a breathing chest (Jailin et al. 2021)."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from rtk_dynamic.api import estimate_motion
from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.motion.bases.tetrahedra import Mesh
from rtk_dynamic.pipeline.correcting import correct_projections

from .beam_filter import BeamFilter, on_whole_panel
from .reconstruction import ReconstructionFilter, SolverFilter

CORRECTED, ESTIMATED = 0.1, 0.95  # ProjectionDVCFilter's progress after these two parts; the rest is the residual


class _ChestFilter(SolverFilter, BeamFilter):
    """Each setter is the option of the same name of the preset thorax."""

    _INPUTS: ClassVar[tuple[str, ...]] = ("InputVolume", "InputProjectionStack", "Mask")

    def SetSignal(self, signal: ArrayLike | None) -> None:
        """A breathing signal with one value for each projection. By default it is found in the projections."""
        self._set("signal", None if signal is None else frozen(signal, "signal", (None,)).copy())

    def SetMask(self, mask: Any) -> None:
        """Input 2: an image that is not 0 in what slides along the chest wall. By default it is found in the volume."""
        self.SetInput(2, mask)

    def SetSpace(self, name: str) -> None:
        """The basis in space: "sliding" (the default), "spline", "hexahedra" or "tetrahedra"."""
        self._set("space", name)

    def SetElement(self, size: float) -> None:
        """The distance in mm between the nodes of that basis."""
        self._set("element", size)

    def SetNodes(self, count: int) -> None:
        """About how many nodes the tetrahedra get."""
        self._set("nodes", count)

    def SetMesh(self, mesh: Mesh | None) -> None:
        """Tetrahedra of your own."""
        self._set("mesh", mesh)

    def SetStillWall(self, still: bool) -> None:
        """Whether the chest wall is held still."""
        self._set("still_wall", still)

    def SetBending(self, length: float) -> None:
        """The length in mm below which the splines' bending counts for more than their stretching."""
        self._set("bending", length)

    def SetSpaceFunctions(self, functions: Sequence[Callable[[Array], Array]]) -> None:
        """Further displacement fields, each a function of points in mm."""
        self._set("space_functions", tuple(functions))

    def SetTimeFunctions(self, functions: Sequence[str | ArrayLike]) -> None:
        """Further functions of time: names such as "linear", or one value for each projection."""
        each = (f if isinstance(f, str) else frozen(f, "a time function", (None,)).copy() for f in functions)
        self._set("time_functions", tuple(each))

    def SetRelaxedModes(self, count: int) -> None:
        """How many modes have an amplitude that is free in every view."""
        self._set("relaxed_modes", count)

    def SetDensity(self, changes: bool) -> None:
        """Whether lung thins as it inflates."""
        self._set("density", changes)

    def _options(self) -> dict[str, Any]:
        return super()._options() | ({} if self.GetMask() is None else {"mask": self._volume("Mask", order=0)})


class DynamicReconstructionFilter(_ChestFilter, ReconstructionFilter):
    """A sharp volume and its motion from one scan of a breathing chest, by the multiscale loop of Jailin et al. 2021.

    Input 0 gives the grid, and input 1 is the projections. SetGeometry is required.
    """

    _PRESET = "thorax"
    _INPUTS = (*_ChestFilter._INPUTS, "Reference")

    def SetReference(self, volume: Any) -> None:
        """Input 3: a known volume, as attenuation per mm. It is then kept, and only the motion is found."""
        self.SetInput(3, volume)

    def SetTotalVariation(self, weight: float) -> None:
        """The final volume's smoothing, as a share of soft tissue's attenuation."""
        self._set("total_variation", weight)

    def _options(self) -> dict[str, Any]:
        return super()._options() | ({} if self.GetReference() is None else {"reference": self._volume("Reference")})


class ProjectionDVCFilter(_ChestFilter):
    """The motion that takes a known volume to each projection, by projection-based digital volume correlation.

    Input 0 is the volume, and input 1 the projections. SetGeometry is required. GetMotion() gives the motion, and
    the output is the residual: the corrected projections less those of the moving volume, and 0 where the weight is.
    """

    def SetInputVolume(self, volume: Any) -> None:
        """Input 0: attenuation per mm in the reference state. It must hold all that the rays cross."""
        self.SetInput(0, volume)

    def _describe(self, output: Any) -> None:
        output.CopyInformation(self.GetInputProjectionStack())

    def _compute(self) -> Array:
        def progress(fraction: float, stage: str) -> None:
            self._progress(CORRECTED + (ESTIMATED - CORRECTED) * fraction, "projecting" if stage == "done" else stage)

        measured, options = self._scan(), self._options()
        scan = correct_projections(
            measured,
            corrections=options.pop("corrections", None),
            imager=options.pop("imager", None),
            backend=options.get("backend", "fused"),
            progress=lambda fraction, _: self._progress(CORRECTED * fraction, "corrections"),
        )
        self._warn(scan.warnings)
        options |= {"corrections": "none", "progress": progress}
        self._findings["motion"] = estimate_motion(scan, *self._volume("InputVolume"), **options)
        projections, weights = on_whole_panel(scan, measured.geometry)
        return (projections - self._projected(self.GetMotion(), ESTIMATED)) * (weights > 0)
