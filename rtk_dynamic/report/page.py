"""report.html: one file that works offline."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from rtk_dynamic.analysis.target import Target
from rtk_dynamic.core.threads import using_threads
from rtk_dynamic.io.atomic import whole_file
from rtk_dynamic.pipeline.result import Result

from .corrections import correction_rows
from .greys import STEP_HU
from .markup import around, chart, document, element, figures, table, viewer_file
from .metadata import metadata_rows
from .objective import NOTES, objective_charts
from .pictures import grey
from .planes import planes_through
from .scene import scene_of, shown_grid
from .survey import Survey, survey_of
from .target_table import target_rows
from .target_verdict import TargetVerdict, verdict_on_target
from .verdict import Verdict, verdict_on

TITLE = "rtk-dynamic report"
NOTICE = "This is research software, not a medical device. Do not base diagnosis or treatment on it."
TABLES = {"scan": "Scan", "settings": "Settings", "versions": "Versions"}
SHOWN_APART = ("warnings", "residual_rms_by_frame", "convergence", "objective", "corrections", "timings", *TABLES)
PRIVATE = ("acquired", "planning_ct")  # facts of a scan by which its patient could be found


@using_threads(None)  # on a busy machine, BLAS's own threads make the page ten times as costly
def write_report(path: Path, result: Result, target: Target | None = None) -> None:
    """With a target that was found in this result, the page starts on it."""
    survey = survey_of(result, target)
    objective = objective_charts(survey.metrics.get("objective"))
    body = [
        around("header", [element("h1", TITLE), element("p", NOTICE)]),
        headline(verdict_on(survey), verdict_on_target(target) if target else None),
        viewer_file("viewer.html"),
        element("p", " ".join(viewer_notes(survey)), "note"),
        viewer_file("paths.html") if survey.moves else "",
        target_figures(target) if target else "",
        *before_and_after(survey),
        fit(objective),
        around("div", [corrections(survey.metrics), *records(result, survey.metrics)], "records"),
    ]
    charts = {"residuals": residuals(survey.metrics), "convergence": convergence(survey.metrics)} | objective
    page = document(TITLE, body, {"scene": scene_of(survey), "charts": charts})
    with whole_file(path, True) as draft:
        draft.write_bytes(page.encode(errors="replace"))


def headline(verdict: Verdict, on_target: TargetVerdict | None) -> str:
    """What speaks against the motion comes before the target's figures, which rest on it."""
    parts = [element("h2", verdict.headline), *(element("p", paragraph) for paragraph in verdict.paragraphs)]
    if verdict.warnings:
        parts += [element("h3", "Warnings"), around("ul", (element("li", warning) for warning in verdict.warnings))]
    level = verdict.level
    if on_target:
        parts += [element("h2", on_target.headline), element("p", on_target.text)]
        level = "check" if on_target.leaves and level == "fine" else level
    return around("section", parts, level, "verdict")


def target_figures(target: Target) -> str:
    return around("section", [element("h2", f"Figures of {target.name}"), *map(table, target_rows(target))], "figures")


def viewer_notes(survey: Survey) -> Iterator[str]:
    grid, greys = shown_grid(survey.result.grid), survey.greys
    step = f"{STEP_HU} HU" if greys.water else f"{greys.step:.2g} per mm"
    yield f"To keep this file small, the viewer's values are rounded to steps of {step}."
    if grid != survey.result.grid:
        voxel = " × ".join(f"{side:.3g}" for side in grid.spacing)
        yield f"They are means over voxels of {voxel} mm; volume.mha and the pictures below are finer."
    if greys.estimated:
        yield f"This result has no Hounsfield calibration: its soft tissue, {greys.water:.3g} per mm, is taken as 0 HU."


def before_and_after(survey: Survey) -> Iterator[str]:
    result, greys = survey.result, survey.greys
    planes = planes_through(result.grid, survey.layouts, survey.changed)
    window = f"0 to {greys.white:.3g} per mm"
    if greys.water and not greys.estimated:
        window += f", or -1000 to {1000 * (greys.white / greys.water - 1):.0f} HU"
    yield element("h2", "Before and after")
    yield element("p", f"The planes meet where the correction changed most. Black to white is {window}.", "note")
    for title, volume in (("Without motion correction", result.static), ("With motion correction", result.volume)):
        yield element("h3", title)
        yield figures(planes, [grey(plane.cut(volume), greys.white) for plane in planes])


def fit(objective: dict[str, Any]) -> str:
    notes = {
        "Residuals": "What the result leaves unexplained in each projection. Peaks mark motion that was not followed.",
        "Convergence": "Levels have different pixel sizes, so compare within a level.",
    }
    notes |= {title: note for title, note in NOTES.items() if title.lower() in objective}
    parts = [[element("h2", title), element("p", note, "note"), chart(title.lower())] for title, note in notes.items()]
    return around("div", (around("section", part) for part in parts), "columns")


def residuals(metrics: dict[str, Any]) -> dict[str, Any]:
    by_frame = metrics.get("residual_rms_by_frame", {})
    lines = [
        {"name": name, "x": list(range(len(by_frame[name]))), "y": by_frame[name]}
        for name in ("after", "before")
        if name in by_frame
    ]
    return {"lines": lines, "xLabel": "frame", "yLabel": "Residual RMS", "counted": True}


def convergence(metrics: dict[str, Any]) -> dict[str, Any]:
    lines = []
    for level, steps in groupby(enumerate(metrics.get("convergence", []), 1), lambda step: step[1]["level"]):
        counts, rows = zip(*steps, strict=True)
        name = f"level {level}, {np.max(rows[0]['spacing_mm']):.3g} mm"
        lines.append({"name": name, "x": counts, "y": [row["residual_rms"] for row in rows]})
    return {"lines": lines, "xLabel": "iteration", "yLabel": "Residual RMS", "counted": True}


def corrections(metrics: dict[str, Any]) -> str:
    record = metrics.get("corrections")
    if not record or not isinstance(record, dict):
        return section("Beam and panel", element("p", "No correction of the beam or the panel is recorded."))
    sources = "stated by you or the scanner, assumed from published figures, fitted to this scan, or absent from it"
    note = element("p", f"These corrections are in both volumes. Each value is {sources}.", "note")
    return section("Beam and panel", note, table(correction_rows(record)))


def records(result: Result, metrics: dict[str, Any]) -> Iterator[str]:
    grid = result.grid
    layout = {"frames": len(result.motion), "motion modes": result.motion.names, "axes": result.frame_of_reference}
    layout |= {"voxels": grid.size, "spacing mm": grid.spacing, "origin mm": grid.origin}
    others = {key: value for key, value in metrics.items() if key not in SHOWN_APART}
    yield section("Result", table(metadata_rows(layout | others)))
    for key, title in TABLES.items():
        if facts := {name: fact for name, fact in (metrics.get(key) or {}).items() if name not in PRIVATE}:
            yield section(title, table(metadata_rows(facts)))


def section(title: str, *markup: str) -> str:
    return around("section", [element("h2", title), *markup])
