"""report.html: one file that works offline."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from rtk_dynamic.analysis.hounsfield import known_water
from rtk_dynamic.analysis.phases import breathing_amplitude, inhale_frames
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.orientation import LONG_AXIS
from rtk_dynamic.io.atomic import whole_file
from rtk_dynamic.io.results.folder import plain
from rtk_dynamic.motion.warp import Warp
from rtk_dynamic.pipeline.result import Result

from .charts import line_chart
from .corrections import correction_rows
from .markup import document, element, figures, film, table
from .metadata import metadata_rows
from .pictures import COLOURS, FAINTEST_BODY, coloured, grey, white_level
from .planes import Plane, most_changed_point, planes_through

NOTICE = "This is research software, not a medical device. Do not base diagnosis or treatment on it."
FILM_STEPS = 16
TABLES = {"scan": "Scan", "settings": "Settings", "versions": "Versions"}
SHOWN_APART = ("warnings", "residual_rms_by_frame", "convergence", "corrections", *TABLES)


def write_report(path: Path, result: Result) -> None:
    metrics = plain(result.metrics)
    planes = planes_through(result, most_changed_point(result))
    white = white_level([plane.cut(result.volume) for plane in planes])
    body = [
        element("p", NOTICE, "notice"),
        *warnings(metrics),
        *before_and_after(result, planes, white),
        *movement(result, planes, white),
        *fit(metrics),
        *corrections(metrics),
        *records(result, metrics),
    ]
    with whole_file(path, True) as draft:
        draft.write_bytes(document("rtk-dynamic report", body).encode(errors="replace"))


def warnings(metrics: dict[str, Any]) -> Iterator[str]:
    items = "".join(element("li", warning) for warning in metrics.get("warnings", []))
    yield element("h2", "Warnings")
    yield f'<ul class="warnings">{items}</ul>' if items else element("p", "None.")


def before_and_after(result: Result, planes: list[Plane], white: float) -> Iterator[str]:
    yield element("h2", "Before and after")
    window = f"0 to {white:.3g} per mm"
    if water := known_water(result):
        window += f", or -1000 to {1000 * (white / water - 1):.0f} HU"
    yield element("p", f"The planes meet where the correction changed most. Black to white is {window}.")
    for title, volume in (("Without motion correction", result.static), ("With motion correction", result.volume)):
        yield element("h3", title)
        yield figures(planes, [grey(plane.cut(volume), white) for plane in planes])


def film_frames(signal: Array) -> tuple[Array, str]:
    """Frames of the breath whose depth is the median, or of the whole scan if it has no breath; and which it is."""
    peaks = inhale_frames(signal)
    first, last, what = 0, len(signal) - 1, "The whole scan"
    if len(peaks) > 1:
        breath = np.argsort(signal[peaks[:-1]] + signal[peaks[1:]])[(len(peaks) - 1) // 2]
        first, last, what = peaks[breath], peaks[breath + 1] - 1, "A breath of usual depth, from inhale to inhale"
    return np.unique(np.linspace(first, last, FILM_STEPS).round().astype(int)), what


def movement(result: Result, planes: list[Plane], white: float) -> Iterator[str]:
    motion = result.motion
    yield element("h2", "Motion")
    if not motion.modes.any():
        yield element("p", "No motion was found, so every frame shows the same volume.")
        return
    signal = breathing_amplitude(motion, LONG_AXIS[result.frame_of_reference])
    frames, what = film_frames(signal)
    yield element("p", f"{what}, as the estimated motion moves the corrected volume.")
    volume = Warp(result.volume, result.grid)
    by_plane = [plane.at_frames(volume, motion, frames) for plane in planes]
    pictures = [[grey(values, white) for values in row] for row in zip(*by_plane, strict=True)]
    yield film([(f"frame {frame}", figures(planes, row)) for frame, row in zip(frames, pictures, strict=True)])
    yield line_chart(
        {"signal": (np.arange(len(signal)), signal)}, "frame", "Signal (the first mode's amplitude)", frames
    )

    maps = [(plane.ranges(motion), plane.cut(result.volume)) for plane in planes]
    in_body = np.concatenate([values[anatomy > FAINTEST_BODY * white] for values, anatomy in maps])
    # At least a voxel, so that a trace of noise is not painted like a breath.
    top = max(np.percentile(in_body, 99) if len(in_body) else 0, min(result.grid.spacing))
    yield element("h3", "Amplitude: the range of each point's displacement over the scan")
    yield figures(planes, [coloured(values, top, anatomy, white) for values, anatomy in maps])
    stops = ", ".join(f"rgb({red} {green} {blue})" for red, green, blue in COLOURS)
    yield f'<p>0 <span class="scale" style="background: linear-gradient(90deg, {stops})"></span> {top:.3g} mm</p>'
    yield element("p", "Where tissue is uniform the projections show no motion, and the map is interpolated.")


def fit(metrics: dict[str, Any]) -> Iterator[str]:
    yield element("h2", "Residuals")
    yield element(
        "p", "What the result leaves unexplained in each projection. Peaks mark motion that was not followed."
    )
    by_frame = metrics.get("residual_rms_by_frame", {})
    lines = {name: (range(len(by_frame[name])), by_frame[name]) for name in ("after", "before") if name in by_frame}
    yield line_chart(lines, "frame", "Residual RMS")
    yield element("h2", "Convergence")
    levels = {}
    for level, steps in groupby(enumerate(metrics.get("convergence", []), 1), lambda step: step[1]["level"]):
        counts, rows = zip(*steps, strict=True)
        name = f"level {level}, {np.max(rows[0]['spacing_mm']):.3g} mm"
        levels[name] = (counts, [row["residual_rms"] for row in rows])
    yield line_chart(levels, "iteration", "Residual RMS")


def corrections(metrics: dict[str, Any]) -> Iterator[str]:
    yield element("h2", "Beam and panel")
    record = metrics.get("corrections")
    if not record or not isinstance(record, dict):
        yield element("p", "No correction of the beam or the panel is recorded.")
        return
    sources = "stated by you or the scanner, assumed from published figures, fitted to this scan, or absent from it"
    yield element("p", f"These corrections are in both volumes. Each value is {sources}.")
    yield table(correction_rows(record))


def records(result: Result, metrics: dict[str, Any]) -> Iterator[str]:
    grid = result.grid
    layout = {"frames": len(result.motion), "motion modes": result.motion.names, "axes": result.frame_of_reference}
    layout |= {"voxels": grid.size, "spacing mm": grid.spacing, "origin mm": grid.origin}
    yield element("h2", "Result")
    yield table(metadata_rows(layout | {key: value for key, value in metrics.items() if key not in SHOWN_APART}))
    for key, title in TABLES.items():
        if metrics.get(key):
            yield element("h2", title) + table(metadata_rows(metrics[key]))
