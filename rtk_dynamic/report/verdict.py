"""What a result amounts to, in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from rtk_dynamic.analysis.phases import inhale_frames
from rtk_dynamic.methods import method_of
from rtk_dynamic.pipeline.run import WORSE

from .survey import Survey

Level = Literal["fine", "check", "bad"]


@dataclass(frozen=True)
class Verdict:
    """`level` gives its colour. No level says that a result is right: only that no check has failed."""

    level: Level
    headline: str
    paragraphs: list[str]
    warnings: list[str]


def verdict_on(survey: Survey) -> Verdict:
    warnings = [str(warning) for warning in survey.metrics.get("warnings") or []]
    if not survey.moves:
        still = "Every frame shows the same volume. A motion too small or too faint to be found may still be there."
        return Verdict("check", "No motion was found, so none was corrected.", [still], warnings)
    paragraphs = [" ".join([*_movement(survey), *_fit(survey.metrics), _certainty(survey)])]
    if faults := list(_faults(survey.metrics)):
        return Verdict("bad", f"Do not rely on this motion: {' and '.join(faults)}.", paragraphs, warnings)
    if (survey.metrics.get("verdict") or {}).get("motion") == "doubtful":
        return Verdict("bad", "The motion is doubtful. Read the warnings before you rely on it.", paragraphs, warnings)
    done = "The given motion was corrected" if survey.is_given else "The motion was corrected"
    if warnings:
        count = "is a warning" if len(warnings) == 1 else f"are {len(warnings)} warnings"
        return Verdict("check", f"{done}, but there {count} to read first.", paragraphs, warnings)
    return Verdict("fine", f"{done}, and there are no warnings.", paragraphs, warnings)


def millimetres(length: float) -> str:
    return f"{length:.1f} mm" if length < 10 else f"{length:.0f} mm"


def _residuals(metrics: dict[str, Any]) -> tuple[float, float] | None:
    record = metrics.get("residual_rms") or {}
    before, after = record.get("before"), record.get("after")
    return (before, after) if before and after is not None else None


def _faults(metrics: dict[str, Any]) -> Iterator[str]:
    residuals, jacobian = _residuals(metrics), metrics.get("smallest_jacobian")
    if residuals and residuals[1] > WORSE * residuals[0]:
        yield "it fits the projections worse than none"
    if jacobian is not None and jacobian <= 0:
        yield "it folds somewhere"


def _movement(survey: Survey) -> Iterator[str]:
    method, peaks = method_of(survey.metrics), inhale_frames(survey.signal)
    if method and method.breathes and len(peaks) > 1:
        period = np.diff(survey.clock.moments[peaks]).mean()
        length = f" of {period:.1f} s on average" if survey.clock.timed else ""
        yield f"The scan holds {len(peaks) - 1} whole {'breath' if len(peaks) == 2 else 'breaths'}{length}."
    if survey.amplitude:
        yield f"The parts that move most travel about {millimetres(survey.amplitude.high)}."


def _fit(metrics: dict[str, Any]) -> Iterator[str]:
    if residuals := _residuals(metrics):
        change = residuals[1] / residuals[0] - 1
        way = "rises" if change > 0 else "falls"
        yield f"With the motion, the mismatch with the projections {way} by {abs(change):.0%}."


def _certainty(survey: Survey) -> str:
    if survey.uncertainty is None:
        return "This result does not say how sure its paths are."
    usual, high = millimetres(survey.uncertainty.usual), millimetres(survey.uncertainty.high)
    return f"A point's path is uncertain by about {usual}, and by {high} in the worst places."
