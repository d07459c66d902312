"""RTK's geometry.xml, read without loading RTK."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry, projection_matrices
from rtk_dynamic.io.images.image import Image
from rtk_dynamic.io.limits import MAX_FRAMES
from rtk_dynamic.io.privacy import naming
from rtk_dynamic.io.text import number, read_xml

_PARAMETERS = {
    "gantryangle": "angles",
    "angle": "angles",
    "sourcetoisocenterdistance": "sid",
    "sourcetodetectordistance": "sdd",
    "projectionoffsetx": "projection_offset_x",
    "projectionoffsety": "projection_offset_y",
    "outofplaneangle": "out_of_plane_angle",
    "inplaneangle": "in_plane_angle",
    "sourceoffsetx": "source_offset_x",
    "sourceoffsety": "source_offset_y",
}
_OPEN_JAW = 1e30  # mm; RTK marks a jaw that is open with the largest double


@dataclass(frozen=True)
class Trajectory:
    """What a geometry file holds: `panel` has one pixel of 1 mm at (u, v) = (0, 0) in each view."""

    panel: Geometry
    collimated: bool


def read_trajectory(path: Path) -> Trajectory:
    """The views of a geometry.xml of version 2 or 3, checked against the matrices that it holds too."""
    with naming(path):
        root = read_xml(path)
        if root.tag != "rtkthreedcirculargeometry":
            raise InputError("is not an RTK geometry: its root is not RTKThreeDCircularGeometry")
        if root.get("version", "").strip() not in ("2", "3"):
            raise InputError("is not of version 2 or 3 of RTK's geometry format")
        if any(number(radius.text) != 0 for radius in root.iter("radiuscylindricaldetector")):
            raise InputError("describes a cylindrical detector; only flat panels are supported")
        views, matrices = _read_views(root)
        columns: dict = {name: [view[name] for view in views] for name in views[0]}
        panel = Geometry.circular(**columns, shape=(1, 1), pixel_spacing=1)
        _check_matrices(panel, matrices)
        limits = (number(element.text) for element in root.iter() if element.tag.startswith("collimation"))
        collimated = any(limit is not None and abs(limit) < _OPEN_JAW for limit in limits)
        return Trajectory(panel, collimated)


def with_pixels(panel: Geometry, stack: Image) -> Geometry:
    """A trajectory's `panel` with the pixels of a stack, whose origin, spacing and direction are in (u, v)."""
    if np.abs(stack.direction[2, :2]).max() > 1e-6 or np.abs(stack.direction[:2, 2]).max() > 1e-6:
        raise InputError("its direction matrix mixes the panel's axes with the axis of the frames")

    def in_space(uv: Array) -> Array:
        return uv[0] * panel.column_step + uv[1] * panel.row_step

    steps = stack.direction * stack.spacing
    return replace(
        panel,
        first_pixel=panel.first_pixel + in_space(stack.origin),
        column_step=in_space(steps[:, 0]),
        row_step=in_space(steps[:, 1]),
        shape=(stack.values.shape[1], stack.values.shape[2]),
    )


def placement(panel: Geometry, geometry: Geometry) -> dict[str, Any]:
    """As facts, the part of `geometry` that RTK keeps in the images, unless they are centred and unturned."""
    axes = np.array([panel.column_step[0], panel.row_step[0]])
    origin = axes @ (geometry.first_pixel[0] - panel.first_pixel[0])
    steps = axes @ np.array([geometry.column_step[0], geometry.row_step[0]]).T
    spacing = np.linalg.norm(steps, axis=0)
    direction, centred = (steps / spacing).round(12), (1 - np.array(geometry.shape[::-1])) * spacing / 2
    if np.allclose(origin, centred, rtol=0, atol=1e-6) and np.array_equal(direction, np.eye(2)):
        return {}
    return {"pixel_origin": origin.round(9).tolist(), "pixel_direction": direction.ravel().tolist()}


def _read_views(root: Element) -> tuple[list[dict[str, float]], dict[int, Array]]:
    """As in RTK, a value holds until it is given again; only an angle is never taken from another view."""
    count = len(root.findall("projection"))
    if not 0 < count <= MAX_FRAMES:
        raise InputError(f"holds {count} projections; from 1 to {MAX_FRAMES} are supported")
    current = dict.fromkeys(_PARAMETERS.values(), 0.0)
    views: list[dict[str, float]] = []
    matrices: dict[int, Array] = {}
    shared_angle = any(_PARAMETERS.get(element.tag) == "angles" for element in root)
    for child in root:
        is_view = child.tag == "projection"
        elements = list(child) if is_view else [child]
        where = f"in projection {len(views)}, " if is_view else ""
        for element in elements:
            if element.tag in _PARAMETERS:
                if (value := number(element.text)) is None or abs(value) > 1e12:
                    raise InputError(f"{where}<{element.tag}> is not a usable number")
                current[_PARAMETERS[element.tag]] = value
            elif element.tag == "matrix":
                entries = [number(word) for word in (element.text or "").split()]
                if len(entries) != 12 or None in entries:
                    raise InputError(f"{where}<matrix> is not 12 numbers")
                matrices[len(views)] = np.array(entries, float).reshape(3, 4)
        if is_view:
            # RTK leaves out an angle that is zero in every view, and then the matrix vouches for it.
            has_angle = any(_PARAMETERS.get(element.tag) == "angles" for element in elements)
            if not (has_angle or shared_angle or len(views) in matrices):
                raise InputError(f"projection {len(views)} has no GantryAngle")
            views.append(dict(current))
    return views, matrices


def _check_matrices(panel: Geometry, stated: dict[int, Array]) -> None:
    """RTK's matrices are ours times the distance from the source to the panel, signed along its normal."""
    computed = projection_matrices(panel)
    if not panel.parallel:
        normal = np.cross(panel.column_step, panel.row_step)
        computed *= ((panel.first_pixel - panel.source) * normal).sum(1)[:, None, None]
    for view, matrix in stated.items():
        scale = np.maximum(np.abs(matrix).max(0), 1)
        if view < len(panel) and (np.abs(matrix - computed[view]) > 1e-3 + 1e-5 * scale).any():
            raise InputError(f"in projection {view} the matrix disagrees with the angles, distances and offsets")
