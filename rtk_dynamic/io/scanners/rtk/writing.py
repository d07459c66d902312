"""Writing a scan as RTK's applications read it: projections.mha and geometry.xml."""

import warnings
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry, projection_matrices, transformed
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.orientation import rtk_to_lps
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.io.atomic import whole_folder
from rtk_dynamic.io.images.files import write_image
from rtk_dynamic.io.privacy import PathLike

PROJECTIONS, GEOMETRY = "projections.mha", "geometry.xml"


def write_scan(scan: Scan, folder: PathLike) -> None:
    """Write projections.mha and RTK's geometry.xml into a new folder, whole or not at all.

    A scan in the patient's axes is turned into RTK's, as for a patient head first supine.

    Args:
        scan: The line integrals and their geometry. Its times, beam and weights are not written.
        folder: A folder that does not exist yet, or is empty.

    Examples:
        >>> rtk_dynamic.write_scan(scan, "for_rtk")
        >>> len(rtk_dynamic.read_scan("for_rtk/projections.mha", "for_rtk/geometry.xml"))
        48
    """
    geometry = scan.geometry
    if scan.frame_of_reference == "lps":
        geometry = transformed(geometry, rtk_to_lps("HFS").T)
    pitch = np.linalg.norm([geometry.column_step[0], geometry.row_step[0]], axis=1)
    size = np.array(geometry.shape[::-1])
    stack = Grid((*size, len(scan)), (*pitch, 1), (*(1 - size) * pitch / 2, 0))
    text = geometry_xml(_in_mm(geometry, pitch))
    with whole_folder(Path(folder)) as draft:
        write_image(draft / PROJECTIONS, scan.projections, stack)
        (draft / GEOMETRY).write_text(text, encoding="ascii")


def geometry_xml(panel: Geometry) -> str:
    """Version 3 of RTK's format, for a panel whose first pixel is (u, v) = (0, 0) and whose steps are 1 mm."""
    frames = np.stack([panel.column_step, panel.row_step, np.cross(panel.column_step, panel.row_step)], 2)
    if not np.allclose(frames.swapaxes(1, 2) @ frames, np.eye(3), atol=1e-6):
        raise InputError("RTK's geometry needs rectangular pixels of the same size in every view")
    with warnings.catch_warnings(action="ignore"):  # at a pole any of the equivalent angles will do
        gantry, out_of_plane, in_plane = Rotation.from_matrix(frames).as_euler("YXZ", degrees=True).T % 360
    source, centre = (np.einsum("vij,vi->jv", frames, point) for point in (panel.source, panel.first_pixel))
    matrices = projection_matrices(panel)
    if panel.parallel:
        if not np.allclose(source[:2], 0, atol=1e-6):
            raise InputError("RTK's geometry needs a parallel beam to meet the panel at right angles")
        source, depth = np.array([[0], [0], [-1]]) * centre[2], np.zeros_like(gantry)  # RTK's mark of a parallel beam
    else:
        depth = source[2] - centre[2]
        matrices = -depth[:, None, None] * matrices
    columns = {
        "GantryAngle": gantry,
        "OutOfPlaneAngle": out_of_plane,
        "InPlaneAngle": in_plane,
        "SourceToIsocenterDistance": source[2],
        "SourceToDetectorDistance": depth,
        "SourceOffsetX": source[0],
        "SourceOffsetY": source[1],
        "ProjectionOffsetX": centre[0],
        "ProjectionOffsetY": centre[1],
        "Matrix": matrices,
    }
    lines = ['<?xml version="1.0"?>', "<!DOCTYPE RTKGEOMETRY>", '<RTKThreeDCircularGeometry version="3">']
    for view in range(len(panel)):
        lines.append("  <Projection>")
        for name, values in columns.items():
            lines.append(f"    <{name}>{' '.join(f'{x + 0:.15g}' for x in values[view].ravel())}</{name}>")
        lines.append("  </Projection>")
    return "\n".join([*lines, "</RTKThreeDCircularGeometry>", ""])


def _in_mm(geometry: Geometry, pitch: Array) -> Geometry:
    """The middle of the panel, as one pixel of 1 mm."""
    g, (rows, columns) = geometry, geometry.shape
    middle = g.first_pixel + (columns - 1) / 2 * g.column_step + (rows - 1) / 2 * g.row_step
    return Geometry(g.source, middle, g.column_step / pitch[0], g.row_step / pitch[1], (1, 1), g.parallel)
