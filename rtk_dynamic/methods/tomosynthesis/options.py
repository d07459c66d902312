"""The options of the preset tomosynthesis."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.pipeline.options import Choice, Count, FinalSolver, GivenMotion, Length, Options

if TYPE_CHECKING:
    from rtk_dynamic.motion.model import Motion


@dataclass(frozen=True, eq=False)
class TomosynthesisOptions(Options):
    layers: Annotated[int, Count("layers that each shift and turn in the plane", least=1)] = 1
    space: Annotated[str, Choice("layers, or B-splines in the plane", of=("rigid", "smooth"))] = "rigid"
    element: Annotated[float, Length("mm between the nodes of those splines", argument="size")] = 50.0
    amplitude: Annotated[float, Length("the largest motion that is expected, in mm", argument="distance")] = 10.0
    scales: Annotated[str, Choice("the schedule of scale and damping", of=("auto", "paper"))] = "auto"
    motion: Annotated[
        "Motion | None", GivenMotion("a known motion, which is then not estimated", argument="motion")
    ] = None
    method: FinalSolver = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.space == "smooth" and self.layers > 1:
            raise InputError("a smooth motion has no layers; give either layers or the space smooth")
        if self.motion is not None and (self.layers, self.space) != (1, "rigid"):
            raise InputError("a motion that is given is not estimated, so layers and space do not apply")
