"""What is worked out once about a result, for the verdict, the viewer and the pictures."""

from dataclasses import dataclass
from typing import Any

from rtk_dynamic.analysis.phases import breathing_amplitude, head_direction
from rtk_dynamic.analysis.target import Target
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.io.results.folder import plain
from rtk_dynamic.methods import method_of
from rtk_dynamic.pipeline.result import Result

from .film import Clock, clock_of
from .greys import FAINTEST_BODY, Greys, greys_of
from .layouts import Layout, layouts_of
from .maps import Map, amplitude_map, uncertainty_map
from .pictures import white_level
from .planes import most_changed_point, planes_through


@dataclass(frozen=True, eq=False)
class Survey:
    """`changed` is where the correction changed most, in mm. Without motion there are no maps.

    The warnings in `metrics` include those of the target.
    """

    result: Result
    metrics: dict[str, Any]
    layouts: list[Layout]
    changed: Array
    greys: Greys
    clock: Clock
    signal: Array
    amplitude: Map | None
    uncertainty: Map | None
    target: Target | None

    @property
    def moves(self) -> bool:
        return self.amplitude is not None

    @property
    def is_given(self) -> bool:
        """Whether the motion came from the user."""
        method = method_of(self.metrics)
        return method is not None and method.implied_by == "motion"

    @property
    def may_breathe(self) -> bool:
        method = method_of(self.metrics)
        return method is None or method.breathes or self.is_given


def survey_of(result: Result, target: Target | None = None) -> Survey:
    metrics = plain(result.metrics)
    if target is not None:
        own = metrics.get("warnings") or []
        metrics["warnings"] = [*own, *(warning for warning in target.warnings if warning not in own)]
    layouts, changed = layouts_of(result), most_changed_point(result)
    white = white_level([plane.cut(result.volume) for plane in planes_through(result.grid, layouts, changed)])
    moves = result.motion.modes.any() and result.motion.amplitudes.any()
    return Survey(
        result,
        metrics,
        layouts,
        changed,
        greys_of(result, white),
        clock_of(result.times, len(result.motion)),
        breathing_amplitude(result.motion, head_direction(result)),
        amplitude_map(result, FAINTEST_BODY * white) if moves else None,
        uncertainty_map(result, FAINTEST_BODY * white) if moves else None,
        target,
    )
