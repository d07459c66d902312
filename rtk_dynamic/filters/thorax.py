"""The filters that find the motion of a breathing chest (Jailin et al. 2021)."""

from typing import Any

from rtk_dynamic.api import estimate_motion
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.methods.thorax.options import TOTAL_VARIATION, ThoraxOptions
from rtk_dynamic.methods.thorax.schedule import FAST_MODES, STANDARD_MODES
from rtk_dynamic.pipeline.correcting import correct_projections
from rtk_dynamic.reconstruction.units import attenuation_for

from .beam_filter import BeamFilter, on_whole_panel
from .reconstruction import ReconstructionFilter, SolverFilter

CORRECTED, ESTIMATED = 0.1, 0.95  # ProjectionDVCFilter's progress after these two parts; the rest is the residual


class ThoraxFilter(SolverFilter):
    def _defaults(self) -> dict[str, Any]:
        space = ThoraxOptions().space_name if "mesh" not in self._settings else "tetrahedra"
        return super()._defaults() | {"space": space, "relaxed_modes": FAST_MODES if self._fast() else STANDARD_MODES}


class DynamicReconstructionFilter(ReconstructionFilter, ThoraxFilter, BeamFilter):
    """A sharp volume and its motion from one scan of a breathing chest, by the multiscale loop of Jailin et al. 2021.

    Input 0 gives the grid, and input 1 is the projections. SetGeometry is required.
    """

    _PRESET = "thorax"

    def _defaults(self) -> dict[str, Any]:
        if self.GetReference() is not None:  # it is kept, so there is no final solver
            return super()._defaults() | {"method": None, "total_variation": None}
        smoothing = TOTAL_VARIATION if self._settings.get("method", "sart") == "sart" else 0.0
        return super()._defaults() | {"method": "sart", "total_variation": smoothing}


class ProjectionDVCFilter(ThoraxFilter, BeamFilter):
    """The motion that takes a known volume to each projection, by projection-based digital volume correlation.

    Input 0 is the volume, and input 1 the projections. SetGeometry is required. GetMotion() gives the motion, and
    the output is the residual: the corrected projections less those of the moving volume, and 0 where the weight is.
    """

    _PRESET = "thorax"
    _WITHOUT = ("reference", "total_variation", "method")

    def SetInputVolume(self, volume: Any) -> None:
        """Input 0: attenuation per mm, or HU, in the reference state. It must hold all that the rays cross."""
        self.SetInput(0, volume)

    def _describe(self, output: Any) -> None:
        output.CopyInformation(self.GetInputProjectionStack())

    def _compute(self) -> Array:
        def progress(fraction: float, stage: str) -> None:
            self._progress(CORRECTED + (ESTIMATED - CORRECTED) * fraction, "projecting" if stage == "done" else stage)

        measured, options = self._scan(), self._options()
        corrections = options.pop("corrections", None)
        scan = correct_projections(
            measured,
            corrections=corrections,
            imager=options.pop("imager", None),
            backend=options.get("backend", "fused"),
            progress=lambda fraction, _: self._progress(CORRECTED * fraction, "corrections"),
        )
        volume, grid = self._volume("InputVolume")
        volume, conversions = attenuation_for(scan, volume, grid, "input volume")
        self._warn([*scan.warnings, *conversions])
        options |= {"corrections": None if "corrections" in scan.facts else corrections, "progress": progress}
        self._findings["motion"] = estimate_motion(scan, volume, grid, **options)
        projections, weights = on_whole_panel(scan, measured.geometry)
        return (projections - self._projected(volume, grid, self.GetMotion(), ESTIMATED)) * (weights > 0)
