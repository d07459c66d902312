"""The geometry of a sample that turns between a fixed source and panel, in RTK's axes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry, pixel_positions, rays, transformed
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.io.images.image import Image
from rtk_dynamic.io.scanners.rtk.projections import placed, setting

if TYPE_CHECKING:
    from .layouts import Layout

# These were chosen, not tuned.
_PARALLEL = 1e-3  # radians; a narrower fan, as at a synchrotron, moves no ray by a pixel in 2000
_CLEARLY = 0.7  # the ratio of two mismatches below which the smaller one decides
_FEWEST_PAIRS = 100


def stage(layout: "Layout", options: Mapping[str, Any]) -> tuple[Geometry, Image, list[str]]:
    """One pixel of 1 mm in each view, the frames' place on that panel, and warnings."""
    views, (_, columns), warnings = len(layout.projections.numbers), layout.projections.shape, []
    angles = layout.angles
    if angles is None and layout.kind == "NXtomo":
        raise InputError("has no rotation_angle; give --geometry")
    if angles is None:
        angles = np.linspace(0, 180, views)
        warnings.append("the file has no theta; the views were taken to run evenly from 0° to 180°, both included")
    pixel, near, far = layout.pixel, layout.to_source, layout.to_panel
    if "newspacing" in options:
        pixel = tuple(setting("newspacing", options["newspacing"])[:2])
    if near and far and pixel is None:
        raise InputError("gives no pixel size with its unit; give --newspacing in mm")
    if near and far and pixel and columns * pixel[0] / (near + far) > _PARALLEL:
        sid, sdd = near, near + far
    else:
        if "newspacing" not in options:
            shrink = near / (near + far) if near and far else 1
            pixel = layout.sample_pixel or (pixel and (shrink * pixel[0], shrink * pixel[1]))
        if pixel is None:
            pixel = (1, 1)
            warnings.append("the file gives no pixel size with its unit, so lengths count pixels; see --newspacing")
        if not (near and far):
            warnings.append("the file does not place source and panel, so the beam was taken to be parallel")
        sid, sdd = 2 * columns * pixel[0], 0
    if layout.travel > pixel[0] * (sid / sdd if sdd else 1):
        raise InputError(f"the sample is shifted by {layout.travel:.3g} mm during the scan; give --geometry")
    if layout.axis is None and "neworigin" not in options:
        warnings.append("the rotation axis was taken to fall on the middle of the panel; --neworigin moves it")
    panel = Geometry.circular(angles, sid=sid, sdd=sdd, shape=(1, 1), pixel_spacing=1)
    return panel, frames_on_panel(layout, pixel, layout.axis or 0, options), warnings


def frames_on_panel(layout: "Layout", pixel: tuple[float, ...], axis: float, options: Mapping[str, Any]) -> Image:
    """The frames' header. They are centred on the column `axis`, counted from the middle, unless a flag moves them."""
    rows, columns = layout.projections.shape
    spacing = np.array([*pixel, 1.0])
    origin = -np.array([(columns - 1) / 2 + axis, (rows - 1) / 2, 0]) * spacing
    return placed(Image(np.empty((0, rows, columns)), spacing, origin, np.eye(3)), options)


def with_angles_negated(geometry: Geometry) -> Geometry:
    """Each view turned about y by minus twice its angle."""
    from scipy.spatial.transform import Rotation

    angles = np.arctan2(geometry.source[:, 0], geometry.source[:, 2])
    return transformed(geometry, Rotation.from_rotvec(np.outer(angles, [0, -2, 0])).as_matrix())


def turns_the_other_way(scan: Scan, mirrored: Geometry) -> bool | None:
    """Whether `mirrored`, with the angles negated, fits a cone-beam scan; None if the projections do not tell.

    Neither format fixes the side from which the frames are seen. In a parallel beam that only mirrors the volume.
    """
    stated, other = _mismatch(scan.projections, scan.geometry), _mismatch(scan.projections, mirrored)
    return None if not min(stated, other) < _CLEARLY * max(stated, other) else other < stated


def _mismatch(projections: Array, geometry: Geometry) -> float:
    """The mean difference between the two measurements of each ray in the plane of the source; NaN if few have two."""
    from scipy.interpolate import RegularGridInterpolator

    row = int(np.abs([pixel_positions(geometry, row, 0)[0, 1] for row in range(geometry.shape[0])]).argmin())
    first = np.array([rays(geometry, row, column)[0] for column in range(geometry.shape[1])])
    angles = np.unwrap(np.arctan2(geometry.source[:, 0], geometry.source[:, 2]))
    fan = (np.arctan2(-first[:, 0], -first[:, 2]) - angles[0] + np.pi) % (2 * np.pi) - np.pi
    (angles, views), (fan, columns) = np.unique(angles, return_index=True), np.unique(fan, return_index=True)
    if min(len(views), len(columns)) < 2:
        return np.nan
    sinogram = projections[views, row][:, columns].astype(float)
    opposite = angles[0] + (angles[:, None] + np.pi + 2 * fan - angles[0]) % (2 * np.pi)
    again = RegularGridInterpolator((angles, fan), sinogram, bounds_error=False)((opposite, -fan))
    return float(np.nanmean(np.abs(again - sinogram))) if np.isfinite(again).sum() >= _FEWEST_PAIRS else np.nan
