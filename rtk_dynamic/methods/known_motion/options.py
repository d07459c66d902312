"""The options of the preset known-motion."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from rtk_dynamic.pipeline.options import (
    FinalSolver,
    GivenMotion,
    Iterations,
    Options,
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
