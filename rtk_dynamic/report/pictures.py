"""Slices as images."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.io.atomic import whole_file
from rtk_dynamic.pipeline.result import Result

from .planes import planes_through

# From dark blue through red to pale yellow: brighter is more, also for the colour-blind and in grey print.
COLOURS = np.array([[20, 20, 90], [120, 30, 130], [215, 70, 70], [250, 160, 30], [255, 250, 170]])
FAINTEST_BODY = 0.08  # of white: lung is brighter, and air darker. Chosen; it changes only the pictures.


def white_level(slices: list[Array]) -> float:
    """The attenuation shown as white. Black is 0."""
    return float(1.1 * np.percentile(np.concatenate([values.ravel() for values in slices]), 99.5).clip(1e-9))


def grey(values: Array, white: float) -> Image.Image:
    return Image.fromarray(np.rint(255 * (values / white).clip(0, 1)).astype(np.uint8))


def coloured(values: Array, top: float, anatomy: Array, white: float) -> Image.Image:
    """Values from 0 to `top` in colour, shaded by the anatomy. Air stays black: nothing is measured there."""
    colours = np.stack([np.interp(values / top, np.linspace(0, 1, len(COLOURS)), part) for part in COLOURS.T], -1)
    shade = np.interp(anatomy / white, [0.02, FAINTEST_BODY, 0.8], [0, 0.85, 1])
    return Image.fromarray(np.rint(colours * shade[..., None]).astype(np.uint8))


def write_before_after(path: Path, result: Result, point: ArrayLike, measured: Array) -> None:
    """A PNG of the three planes through a point, in rows: the `measured` volume, the static one and the sharp one."""
    rows = {"As measured": measured, "Beam corrected": result.static, "And motion": result.volume}
    planes = planes_through(result, point)
    white = white_level([plane.cut(result.volume) for plane in planes])
    scale = 480 / max(max(plane.extent) for plane in planes)
    sizes = [(round(plane.extent[0] * scale), round(plane.extent[1] * scale)) for plane in planes]
    caption, gap = 32, 8
    height = caption + max(size[1] for size in sizes) + gap
    sheet = Image.new("L", (sum(size[0] + gap for size in sizes) + gap, len(rows) * height))
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(18)
    for row, (label, volume) in enumerate(rows.items()):
        left = gap
        for plane, size in zip(planes, sizes, strict=True):
            pen.text((left, row * height + 6), f"{label}: {plane.name.lower()}", 255, font)
            picture = grey(plane.cut(volume), white).resize(size, Image.Resampling.BICUBIC)
            sheet.paste(picture, (left, row * height + caption))
            left += size[0] + gap
    with whole_file(path, True) as draft:
        sheet.save(draft, "PNG")
