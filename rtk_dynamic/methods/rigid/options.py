"""The options of the preset rigid."""

from dataclasses import dataclass

from rtk_dynamic.pipeline.options import Align, FinalSolver, Options


@dataclass(frozen=True, eq=False)
class RigidOptions(Options):
    align: Align = True
    method: FinalSolver = None
