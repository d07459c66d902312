"""Segmentations as 3D Slicer saves them."""

import gzip

import numpy as np


def write_segmentation(path, layers, grid, segments):
    """`layers` is [layer, z, y, x], and `segments` maps a name to (layer, value), or to None as before Slicer 4.11."""
    several = len(layers) > 1
    directions = " ".join(f"({x},{y},{z})" for x, y, z in np.diag(grid.spacing))
    lines = [
        "NRRD0004",
        "type: unsigned char",
        f"dimension: {4 if several else 3}",
        "space: left-posterior-superior",
        "sizes: " + " ".join(map(str, (len(layers), *grid.size) if several else grid.size)),
        f"space directions: {'none ' if several else ''}{directions}",
        f"kinds: {'list ' if several else ''}domain domain domain",
        "encoding: gzip",
        "space origin: ({},{},{})".format(*grid.origin),
    ]
    for number, (name, place) in enumerate(segments.items()):
        lines += [f"Segment{number}_ID:=Segment_{number + 1}", f"Segment{number}_Name:={name}"]
        if place:
            lines += [f"Segment{number}_Layer:={place[0]}", f"Segment{number}_LabelValue:={place[1]}"]
    data = np.moveaxis(np.asarray(layers, "u1"), 0, -1).tobytes()
    path.write_bytes("\n".join([*lines, "", ""]).encode() + gzip.compress(data))
    return path
