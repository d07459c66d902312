"""Line charts as inline SVG."""

from collections.abc import Mapping
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array

WIDTH, HEIGHT = 960, 250
LEFT, RIGHT, TOP, BOTTOM = 74, 945, 30, 205
INKS = ("#1f6fb5", "#d9730d", "#2a8a5b", "#9448a8", "#b3342e", "#666666")


def ticks(low: float, high: float, smallest_step: float = 0.0) -> Array:
    """About five round numbers that span an interval."""
    span = high - low or abs(high) or 1.0
    steps = 10 ** np.floor(np.log10(span / 6)) * np.array([1, 2, 5, 10])
    step = max(steps[steps >= span / 6][0], smallest_step)
    first = np.floor(low / step)
    return np.arange(first, max(np.ceil(high / step), first + 1) + 1) * step + 0.0


def line_chart(
    lines: Mapping[str, tuple[ArrayLike, ArrayLike]], x_label: str, y_label: str, marks: ArrayLike = ()
) -> str:
    """Named lines of (x, y), with x a count and y from zero. Each of `marks` is a rule for the film to show."""
    curves = {name: np.array(line, float) for name, line in lines.items()}
    curves = {name: xy[:, np.isfinite(xy).all(0)] for name, xy in curves.items()}
    x, y = np.hstack([np.empty((2, 0)), *curves.values()])
    if not len(x):
        return "<p>Not recorded.</p>"
    x_ticks, y_ticks = ticks(x.min(), x.max(), 1), ticks(min(y.min(), 0), max(y.max(), 0))
    x_span = [x.min(), max(x.max(), x.min() + 1)]

    def across(values: ArrayLike) -> Array:
        return np.interp(np.asarray(values, float), x_span, [LEFT, RIGHT]).round(1)

    def down(values: Array) -> Array:
        return np.interp(values, y_ticks[[0, -1]], [BOTTOM, TOP]).round(1)

    parts = [f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{escape(f"{y_label} by {x_label}")}">']
    for tick, at in zip(y_ticks, down(y_ticks), strict=True):
        parts.append(f'<path class="rule" d="M{LEFT} {at}H{RIGHT}"/>')
        parts.append(_text(LEFT - 8, at + 4, f"{tick:.4g}", "end"))
    x_ticks = x_ticks[(x_ticks >= x_span[0]) & (x_ticks <= x_span[1])]
    parts += [_text(at, BOTTOM + 18, f"{tick:g}") for tick, at in zip(x_ticks, across(x_ticks), strict=True)]
    parts += [_text((LEFT + RIGHT) / 2, HEIGHT - 6, x_label), _text(0, 14, y_label, "start")]
    for number, (name, (x, y)) in enumerate(curves.items()):
        ink = INKS[number % len(INKS)]
        points = " ".join(f"{a},{b}" for a, b in zip(across(x), down(y), strict=True))
        parts.append(f'<polyline stroke="{ink}" points="{points} {points.rpartition(" ")[2]}"/>')  # one point is a dot
        if len(curves) > 1:
            later, label_width = len(curves) - 1 - number, min(130, 700 / len(curves))
            parts.append(_text(RIGHT - later * label_width, 14, name, "end", ink))
    parts += [f'<path class="mark" data-step="{n}" d="M{at} {TOP}V{BOTTOM}"/>' for n, at in enumerate(across(marks))]
    return "".join([*parts, "</svg>"])


def _text(x: float, y: float, text: str, anchor: str = "middle", ink: str = "#444") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}" fill="{ink}">{escape(text)}</text>'
