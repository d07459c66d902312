"""What the filters that reconstruct share."""

from typing import Any, ClassVar

from rtk_dynamic.api import reconstruct
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.methods import methods
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.pipeline.options import Image, Option
from rtk_dynamic.pipeline.result import Result
from rtk_dynamic.pipeline.solvers import SOLVERS, usual_iterations

from .option_setters import default_of, input_name, setter_of
from .placement import Placement
from .scan_filter import ProjectorFilter


class SolverFilter(ProjectorFilter):
    """A subclass that names a `_PRESET` gets a Set method for each of its options, but for those `_WITHOUT`."""

    _INPUTS: ClassVar[tuple[str, ...]] = ("InputVolume", "InputProjectionStack")
    _PRESET: ClassVar[str]
    _WITHOUT: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        if "_PRESET" in vars(cls):
            cls._INPUTS += tuple(input_name(option) for option in cls._declared() if isinstance(option.kind, Image))
            for option in cls._declared():
                setattr(cls, option.setter, setter_of(option, cls._INPUTS))
        super().__init_subclass__()

    @classmethod
    def _declared(cls) -> list[Option]:
        return [option for option in methods()[cls._PRESET].options.declared() if option.name not in cls._WITHOUT]

    def SetQuality(self, quality: str) -> None:
        """Either "standard" (the default), or "fast" to give up some accuracy for time."""
        self._set("quality", quality)

    def GetMotion(self) -> Motion:
        """The motion that the last run found, with one frame for each projection."""
        return self._found("motion")

    def _defaults(self) -> dict[str, Any]:
        declared = {option.name: default_of(option) for option in self._declared()}
        return super()._defaults() | {"quality": "standard"} | declared

    def _fast(self) -> bool:
        return self._settings.get("quality") == "fast"

    def _options(self) -> dict[str, Any]:
        options = super()._options()
        for option in self._declared():
            name = input_name(option)
            if isinstance(option.kind, Image) and self.GetInput(self._INPUTS.index(name)) is not None:
                options[option.name] = self._volume(name, order=0 if option.kind.labels else 3)
        return options


class ReconstructionFilter(SolverFilter):
    def SetInputVolume(self, volume: Any) -> None:
        """Input 0. It gives the output's grid, and its pixels are not read."""
        self.SetInput(0, volume)

    def GetResult(self) -> Result:
        """All of the last run, for `write_result`: also the volume without motion correction, and the metrics."""
        return self._found("result")

    def _usual_iterations(self, method: Any) -> int | None:
        return usual_iterations(method, self._fast()) if method in set(SOLVERS) - {"fdk"} else None

    def _compute(self) -> Array:
        place = Placement.of(self.GetInput(0))
        grid = place.grid
        extent: dict[str, Any] = {"size": grid.size, "spacing": grid.spacing, "origin": grid.origin}
        result = reconstruct(self._scan(), preset=self._PRESET, progress=self._progress, **extent | self._options())
        self._warn(result.metrics["warnings"])
        self._findings.update(result=result, motion=result.motion)
        return place.from_grid(result.volume)
