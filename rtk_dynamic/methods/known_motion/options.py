"""The options of the preset known-motion."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from rtk_dynamic.pipeline.options import (
    Count,
    FinalSolver,
    GivenMotion,
    Iterations,
    Options,
    Switch,
    Weight,
)

if TYPE_CHECKING:
    from rtk_dynamic.motion.model import Motion


@dataclass(frozen=True, eq=False)
class KnownMotionOptions(Options):
    motion: Annotated[
        "Motion | None", GivenMotion("the motion; as a file a result, a 4D DVF or transforms", argument="motion")
    ] = None
    method: FinalSolver = "sart"
    iterations: Iterations = None
    relaxation: Annotated[
        float | None,
        Weight("sart's λ in every pass, below 2", zero=False, otherwise="falling from 1 to 0.4", setter="SetLambda"),
    ] = None
    positivity: Annotated[
        bool | None,
        Switch("allow no negative attenuation", otherwise="on for sart and sirt", setter="SetEnforcePositivity"),
    ] = None
    subset_size: Annotated[
        int | None,
        Count(
            "the most views in one of sart's subsets",
            least=1,
            otherwise="16",
            setter="SetNumberOfProjectionsPerSubset",
        ),
    ] = None
