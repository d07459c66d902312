"""Masks, label maps and 3D Slicer's segmentations (.seg.nrrd)."""

import re
from pathlib import Path

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.names import chosen_name
from rtk_dynamic.io.privacy import naming
from rtk_dynamic.motion.labels import checked_labels

from .files import read_image
from .image import HEADER_LINES, LINE_BYTES

Segment = tuple[str, int, int | None]  # its name, its layer, and its value there; None stands for all but 0


def read_labels(path: Path) -> tuple[Array, Grid]:
    """A mask or label map [z, y, x] and its grid."""
    layers, grid = _read_layers(path)
    with naming(path):
        if len(layers) > 1:
            raise InputError("its segments overlap, so they fit no single label map; name one with --structure")
    return layers[0], grid


def read_mask(path: Path, name: str | None) -> tuple[Array, Grid, str]:
    """One structure [z, y, x] of a file, its grid, and its name as the file spells it.

    `name` is a segment's name or a label's number. A file with only one structure needs none.
    """
    layers, grid = _read_layers(path)
    with naming(path):
        segments = _segments(path, layers) or _labels(layers)
        names = [segment_name for segment_name, _, _ in segments]
        found, layer, value = segments[chosen_name(name, names, "structure")]
        mask = layers[layer] != 0 if value is None else layers[layer] == value
        if not mask.any():
            raise InputError(f"the structure {found!r} is empty")
    return mask, grid, found


def _read_layers(path: Path) -> tuple[list[Array], Grid]:
    """Slicer puts segments that overlap into layers, which are stored as a voxel's components."""
    values, grid = read_image(path)
    with naming(path):
        layers = [values] if values.ndim == 3 else list(np.moveaxis(values, -1, 0))
        return [checked_labels(layer, grid) for layer in layers], grid


def _labels(layers: list[Array]) -> list[Segment]:
    if len(layers) > 1:
        raise InputError("has several values in each voxel, and names no segments")
    values = [int(value) for value in np.unique(layers[0]) if value]
    if not values:
        raise InputError("is 0 everywhere")
    return [(str(value), 0, value) for value in values]


def _segments(path: Path, layers: list[Array]) -> list[Segment]:
    segments: list[Segment] = []
    for number, fields in sorted(_segment_fields(path).items()):
        # Before Slicer 4.11 each segment had a layer to itself, and neither field.
        layer, value = fields.get("Layer", str(number if len(layers) > 1 else 0)), fields.get("LabelValue")
        if not layer.isdecimal() or int(layer) >= len(layers) or not (value is None or value.isdecimal()):
            raise InputError(f"the layer or the label value of segment {number} is damaged")
        segments.append((fields.get("Name", f"Segment_{number + 1}"), int(layer), int(value) if value else None))
    return segments


def _segment_fields(path: Path) -> dict[int, dict[str, str]]:
    """The lines `Segment0_Name:=GTV` of a NRRD header. pynrrd would drop all letters beyond ASCII from them."""
    fields: dict[int, dict[str, str]] = {}
    if path.suffix.lower() not in (".nrrd", ".nhdr"):
        return fields
    with path.open("rb") as stream:
        for _ in range(HEADER_LINES):
            if not (line := stream.readline(LINE_BYTES).rstrip().decode(errors="replace")):
                break
            if found := re.fullmatch(r"Segment(\d{1,6})_(\w+):=(.*)", line):
                fields.setdefault(int(found[1]), {})[found[2]] = found[3].strip()
    return fields
