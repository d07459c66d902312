"""Writing RTK's geometry.xml, without loading RTK."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry, transformed
from rtk_dynamic.core.orientation import IEC_AXES, rtk_to_lps
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.io.atomic import whole_file
from rtk_dynamic.io.privacy import PathLike
from rtk_dynamic.io.scanners.registry import scanners
from rtk_dynamic.motion.corrected_geometry import corrected_geometry
from rtk_dynamic.motion.model import Motion

from .writing import geometry_xml


def write_geometry(
    path: PathLike,
    geometry: Geometry,
    *,
    pixel_origin: ArrayLike | None = None,
    pixel_direction: ArrayLike | None = None,
) -> None:
    """Write or replace an RTK geometry.xml.

    RTK keeps part of a geometry in the projection images, so the file is for images of one origin and direction.

    Args:
        path: The file.
        geometry: The views, in RTK's axes.
        pixel_origin: The images' origin (u, v) in mm. By default they are centred.
        pixel_direction: The images' direction [2, 2]. By default it is the identity.

    Examples:
        >>> views = rtk_dynamic.Geometry.circular([0, 90], sid=1000, sdd=1500, shape=(32, 40), pixel_spacing=10)
        >>> rtk_dynamic.write_geometry("geometry.xml", views)
    """
    text = geometry_xml(_panel(geometry, pixel_origin, pixel_direction))
    with whole_file(path, True) as draft:
        draft.write_text(text, encoding="ascii")


def write_corrected_geometry(path: PathLike, scan: Scan, motion: Motion) -> None:
    """Write or replace the geometry.xml under which RTK takes a rigid motion out of the scan's own projection files.

    It is in RTK's axes, whichever the scan is in, and lists the frames that were kept in reading.

    Args:
        path: The file.
        scan: The scan, as `read_scan` gave it.
        motion: A rigid motion of that scan. A deformation is refused.

    Examples:
        >>> shifts = np.tile(np.eye(4), (len(scan), 1, 1))
        >>> shifts[24:, 0, 3] = 2  # mm along x, from frame 24 on
        >>> rtk_dynamic.write_corrected_geometry("geometry.xml", scan, rtk_dynamic.motion_from_transforms(shifts))
    """
    geometry = corrected_geometry(scan.geometry, motion)
    direction = np.reshape(scan.facts.get("pixel_direction", np.eye(2)), (2, 2))
    if scan.frame_of_reference == "lps":
        axes = scan.facts.get("scanner_axes") or _likely_axes(geometry, direction)
        geometry = transformed(geometry, rtk_to_lps(scan.facts.get("patient_position", "HFS"), axes).T)
    write_geometry(path, geometry, pixel_origin=scan.facts.get("pixel_origin"), pixel_direction=direction)


def _likely_axes(geometry: Geometry, pixel_direction: Array) -> Sequence[str]:
    """For a scan that was not read from files: IEC 61217's axes, or those of a scanner that mirrors them as it does.

    A mirror image shows in the side that the panel faces.
    """
    outwards = geometry.source[0] if geometry.parallel else geometry.source[0] - geometry.first_pixel[0]
    facing = np.linalg.det([geometry.column_step[0], geometry.row_step[0], outwards]) * np.linalg.det(pixel_direction)
    if facing < 0:
        for scanner in scanners():
            if scanner.axes and np.linalg.det(rtk_to_lps("HFS", scanner.axes)) < 0:
                return scanner.axes
    return IEC_AXES


def _panel(geometry: Geometry, origin: ArrayLike | None, direction: ArrayLike | None) -> Geometry:
    """The inverse of `with_pixels`."""
    steps = np.stack([geometry.column_step, geometry.row_step], 2)
    pitch = np.linalg.norm(steps[0], axis=0)
    turn = np.eye(2) if direction is None else frozen(direction, "pixel_direction", (2, 2))
    axes = steps / pitch @ np.linalg.pinv(turn)
    if not np.allclose(axes.swapaxes(1, 2) @ axes, np.eye(2), atol=1e-5):
        raise InputError("RTK needs rectangular pixels of one size in all views")
    centred = turn @ ((1 - np.array(geometry.shape[::-1])) * pitch / 2)
    first = centred if origin is None else frozen(origin, "pixel_origin", (2,))
    u, v = axes.transpose(2, 0, 1)
    return Geometry(geometry.source, geometry.first_pixel - axes @ first, u, v, (1, 1), geometry.parallel)
