"""The pieces of the page. Every function here escapes the text that it is given."""

import base64
import hashlib
import io
import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from typing import Any

from PIL import Image

from .planes import Plane

# The files of viewer/, which are joined into one script: a page that is one file cannot import modules.
SCRIPTS = (
    "dom",
    "fields",
    "spline",
    "motion",
    "scene",
    "painting",
    "chart",
    "paths",
    "film",
    "pane",
    "viewer",
    "start",
)


def viewer_file(name: str) -> str:
    return (files(__package__) / "viewer" / name).read_text("utf-8")


def document(title: str, body: Iterable[str], data: dict[str, Any]) -> str:
    """A whole page around markup. The browser is told to fetch nothing, and to run no script but ours."""
    script = "\n".join(['"use strict";', *(viewer_file(f"{name}.js") for name in SCRIPTS)])
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    # Without "<", no text in the data can end its element.
    text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    lines = [
        f'<!doctype html><html lang="en"><head><meta charset="utf-8">{element("title", title)}',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<style>{viewer_file('style.css')}</style></head><body>",
        *body,
        f'<script id="data" type="application/json">{text}</script>',
        f"<script>{script}</script></body></html>\n",
    ]
    return "\n".join(lines)


def element(tag: str, text: object, kind: str = "") -> str:
    return around(tag, [escape(str(text))], kind)


def around(tag: str, markup: Iterable[str], kind: str = "", name: str = "") -> str:
    """An element of the class `kind` and the id `name`. Unlike the others, this takes markup and no text."""
    attributes = "".join(f' {key}="{value}"' for key, value in (("class", kind), ("id", name)) if value)
    return f"<{tag}{attributes}>{''.join(markup)}</{tag}>"


def table(rows: Iterable[Sequence[str]]) -> str:
    """Each row is a name and its values."""
    cells = ([element("th", name), *(element("td", text) for text in texts)] for name, *texts in rows)
    return around("table", (around("tr", row) for row in cells))


def chart(name: str) -> str:
    """A place for viewer/chart.js to draw in."""
    return around("div", [], "chart", name)


def figures(planes: list[Plane], pictures: list[Image.Image]) -> str:
    """A picture of each plane, side by side at one scale in mm."""
    parts = []
    for plane, picture in zip(planes, pictures, strict=True):
        data = io.BytesIO()
        picture.save(data, "PNG")
        width, height = plane.extent
        left, _, top, _ = plane.layout.edges
        parts.append(
            f'<figure style="flex: {1000 * width / planes[0].extent[0]:.0f} 1 0">'
            f'<img alt="{escape(plane.title)}" style="aspect-ratio: {width / height:.4f}" '
            f'src="data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}">'
            f"{element('b', top, 'top')}{element('b', left, 'left')}{element('figcaption', plane.title)}</figure>"
        )
    return around("div", parts, "planes")
