"""What the filters that reconstruct share."""

from typing import Any, ClassVar

from rtk_dynamic.api import reconstruct
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.pipeline.result import Result

from .beam_filter import BeamFilter
from .placement import Placement
from .scan_filter import ProjectorFilter


class SolverFilter(ProjectorFilter):
    _INPUTS: ClassVar[tuple[str, ...]] = ("InputVolume", "InputProjectionStack")

    def SetQuality(self, quality: str) -> None:
        """Either "standard" (the default), or "fast" to give up some accuracy for time."""
        self._set("quality", quality)

    def GetMotion(self) -> Motion:
        """The motion that the last run found, with one frame for each projection."""
        return self._found("motion")


class ReconstructionFilter(SolverFilter):
    _PRESET: ClassVar[str]

    def SetInputVolume(self, volume: Any) -> None:
        """Input 0. It gives the output's grid, and its pixels are not read."""
        self.SetInput(0, volume)

    def SetMethod(self, name: str) -> None:
        """The solver of the final volume: "sart", "sirt", "lsqr" or "fdk"."""
        self._set("method", name)

    def GetResult(self) -> Result:
        """All of the last run, for `write_result`: also the volume without motion correction, and the metrics."""
        return self._found("result")

    def _compute(self) -> Array:
        place = Placement.of(self.GetInput(0))
        grid = place.grid
        extent: dict[str, Any] = {"size": grid.size, "spacing": grid.spacing, "origin": grid.origin}
        result = reconstruct(self._scan(), preset=self._PRESET, progress=self._progress, **extent | self._options())
        self._warn(result.metrics["warnings"])
        self._findings.update(result=result, motion=result.motion)
        return place.from_grid(result.volume)


class IteratingFilter(ReconstructionFilter, BeamFilter):
    def SetNumberOfIterations(self, count: int) -> None:
        """Passes over all views. The default depends on the method."""
        self._set("iterations", count)

    def GetNumberOfIterations(self) -> int | None:
        """What SetNumberOfIterations was given, or else None."""
        return self._settings.get("iterations")
