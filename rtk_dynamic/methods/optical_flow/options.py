"""The options of the preset optical-flow."""

from dataclasses import dataclass
from typing import Annotated

from rtk_dynamic.pipeline.options import (
    Count,
    FinalSolver,
    Iterations,
    Options,
    Weight,
)

REFINE = 12  # chosen, not tuned


@dataclass(frozen=True, eq=False)
class OpticalFlowOptions(Options):
    depth: Annotated[
        int | None,
        Count("how often the resolution is halved for the first level", otherwise="to about 32 voxels across"),
    ] = None
    flow_weight: Annotated[
        float | None, Weight("the weight of smoothness", zero=False, otherwise="cross-validated at each level")
    ] = None
    refine: Annotated[
        int | None,
        Count("the most P-DVC iterations that refine the flow", most=1000, otherwise=f"{REFINE}; none if fast"),
    ] = None
    at_frame: Annotated[
        int | None, Count("the frame whose state is reconstructed", otherwise="the middle", argument="frame")
    ] = None
    window: Annotated[int | None, Count("the volume is made of so many nearest scans", least=1, otherwise="all")] = None
    method: FinalSolver = "sart"
    iterations: Iterations = None
