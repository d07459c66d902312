"""The pieces of the page. Every function here escapes the text that it is given."""

import base64
import hashlib
import io
from collections.abc import Iterable
from html import escape

from PIL import Image

from .planes import Plane

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 1040px; margin: 0 auto;
  padding: 16px 20px 48px }
h1 { margin-bottom: 4px } h2 { margin: 32px 0 4px; border-bottom: 1px solid #ccc } h3 { margin: 12px 0 4px }
p { margin: 6px 0 } td, li { overflow-wrap: anywhere }
.notice, .warnings { padding: 8px 14px; border-left: 4px solid #888; background: #f2f2f2 }
.warnings { border-color: #c75b00; background: #fff2e0; padding-left: 32px }
.planes { display: flex; gap: 8px; justify-content: center; align-items: flex-start }
figure { margin: 0; position: relative; min-width: 0; max-width: 560px }
figure img { display: block; width: 100%; background: #000 }
figure b { position: absolute; color: #7fe0ff; font-size: 12px; text-shadow: 0 0 3px #000 }
figure .top { top: 2px; left: 50% } figure .left { top: 42%; left: 4px }
figcaption { font-size: 13px; color: #555 }
.controls { display: flex; gap: 12px; align-items: center; margin: 8px 0 } .controls input { flex: 1 }
.controls button { min-width: 64px }
.scale { display: inline-block; width: 220px; height: 12px }
[data-step]:not(.shown) { display: none }
svg { width: 100%; font-size: 13px; margin-top: 8px } .rule { stroke: #ddd } .mark { stroke: #d9730d; stroke-width: 2 }
polyline { fill: none; stroke-width: 1.8; stroke-linecap: round; stroke-linejoin: round }
th { text-align: left; font-weight: normal; color: #555; padding-right: 24px; vertical-align: top }
"""

SCRIPT = """
const slider = document.getElementById("step"), button = document.getElementById("play");
let timer = null;
function show() {
  for (const part of document.querySelectorAll("[data-step]")) {
    part.classList.toggle("shown", part.dataset.step === slider.value);
  }
}
function advance() {
  slider.value = (Number(slider.value) + 1) % (Number(slider.max) + 1);
  show();
}
function play(on) {
  clearInterval(timer);
  timer = on ? setInterval(advance, 200) : null;
  button.textContent = on ? "Pause" : "Play";
}
if (slider) {
  slider.addEventListener("input", () => { play(false); show(); });
  button.addEventListener("click", () => play(timer === null));
  show();
}
"""


def document(title: str, body: Iterable[str]) -> str:
    """A whole page around markup. The browser is told to fetch nothing, and to run no script but ours."""
    script = base64.b64encode(hashlib.sha256(SCRIPT.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{script}'"
    head = (
        f'<!doctype html><html lang="en"><head><meta charset="utf-8"><title>{escape(title)}</title>'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f'<meta name="viewport" content="width=device-width, initial-scale=1"><style>{STYLE}</style></head><body>'
    )
    return "\n".join([head, element("h1", title), *body, f"<script>{SCRIPT}</script></body></html>\n"])


def element(tag: str, text: object, kind: str = "") -> str:
    return f'<{tag} class="{kind}">{escape(str(text))}</{tag}>' if kind else f"<{tag}>{escape(str(text))}</{tag}>"


def table(rows: Iterable[tuple[str, str]]) -> str:
    lines = "".join(f"<tr>{element('th', name)}{element('td', text)}</tr>" for name, text in rows)
    return f"<table>{lines}</table>"


def figures(planes: list[Plane], pictures: list[Image.Image]) -> str:
    """A picture of each plane, side by side at one scale in mm."""
    parts = []
    for plane, picture in zip(planes, pictures, strict=True):
        data = io.BytesIO()
        picture.save(data, "PNG")
        width, height = plane.extent
        parts.append(
            f'<figure style="flex: {1000 * width / planes[0].extent[0]:.0f} 1 0">'
            f'<img alt="{escape(plane.title)}" style="aspect-ratio: {width / height:.4f}" '
            f'src="data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}">'
            f"{element('b', plane.top, 'top')}{element('b', plane.left, 'left')}"
            f"{element('figcaption', plane.title)}</figure>"
        )
    return f'<div class="planes">{"".join(parts)}</div>'


def film(steps: list[tuple[str, str]]) -> str:
    """A slider and a play button over steps of (label, markup). Without scripts, the first step shows."""
    marks = [f'data-step="{n}"' for n in range(len(steps))]
    marks[0] += ' class="shown"'
    labels = "".join(f"<span {mark}>{escape(label)}</span>" for mark, (label, _) in zip(marks, steps, strict=True))
    pictures = "".join(f"<div {mark}>{markup}</div>" for mark, (_, markup) in zip(marks, steps, strict=True))
    return pictures + (
        '<div class="controls"><button id="play">Play</button>'
        f'<input id="step" type="range" min="0" max="{len(steps) - 1}" value="0" aria-label="frame">{labels}</div>'
    )
