"""Slices as images."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.io.atomic import whole_file
from rtk_dynamic.pipeline.result import Result

from .layouts import layouts_of
from .planes import planes_through


def white_level(slices: list[Array]) -> float:
    """The attenuation shown as white. Black is 0."""
    return float(1.1 * np.percentile(np.concatenate([values.ravel() for values in slices]), 99.5).clip(1e-9))


def grey(values: Array, white: float) -> Image.Image:
    return Image.fromarray(np.rint(255 * (values / white).clip(0, 1)).astype(np.uint8))


def write_before_after(path: Path, result: Result, point: ArrayLike, measured: Array) -> None:
    """A PNG of the three planes through a point, in rows: the `measured` volume, the static one and the sharp one."""
    rows = {"As measured": measured, "Beam corrected": result.static, "And motion": result.volume}
    planes = planes_through(result.grid, layouts_of(result), point)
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
            pen.text((left, row * height + 6), f"{label}: {plane.layout.name.lower()}", 255, font)
            picture = grey(plane.cut(volume), white).resize(size, Image.Resampling.BICUBIC)
            sheet.paste(picture, (left, row * height + caption))
            left += size[0] + gap
    with whole_file(path, True) as draft:
        sheet.save(draft, "PNG")
