"""Analytic compensation: a moving scan as the scan of a motionless volume.

This is section III of Desbat et al. 2007 (doi:10.1109/IEMBS.2007.4352393).
A deformation Γ(a + l ζ) = Γ(a) + c(ζ) l Γ_S²(ζ) keeps the rays from a source a straight and concurrent. By equations
16 to 18, the ray ζ then measures 1 / c times the reference volume's integral from Γ(a) along Γ_S²(ζ).
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry, central_rays, project, projection_matrices, select
from rtk_dynamic.core.orbit import orbit_of, pixel_size
from rtk_dynamic.core.threads import in_parallel

from .ray_maps import Deformation, RayMap, fit_ray_map

# Both are chosen; no tuning is recorded.
ALIGNED = 0.9999  # a cosine, of 0.8°: flex or a wobble tilts the fitted axis by less
LARGEST_PANEL = 3  # times the real panel's longer side


def compensated(
    projections: Array, geometry: Geometry, deformation: Deformation, box: Array, tolerance: float | None = None
) -> tuple[Array, Geometry, float]:
    """The projections of the reference volume, their virtual geometry, and the deformation's departure from the class.

    The deformation is examined within `box` [2, xyz]. It may depart by `tolerance` mm, by default half a pixel.
    """
    if tolerance is None:
        tolerance = pixel_size(geometry)[orbit_of(geometry).across - 1] / 2
    if not tolerance > 0:
        raise InputError(f"the tolerance must be more than 0 mm, not {tolerance}")
    maps = [fit_ray_map(geometry, view, deformation, box) for view in range(len(geometry))]
    departures = np.array([each.departure for each in maps])
    if departures.max() > tolerance:
        raise InputError(
            f"the motion does not keep rays straight, concurrent and evenly stretched: it departs by "
            f"{departures.max():.3g} mm in frame {departures.argmax()}, where {tolerance:.3g} mm is allowed; "
            "use an iterative method"
        )
    virtual = virtual_geometry(geometry, maps)

    def rebin(view: int) -> Array:
        return rebinned(projections[view], maps[view], select(virtual, slice(view, view + 1)))

    return np.array(in_parallel(rebin, range(len(geometry)))), virtual, float(departures.max())


def virtual_geometry(geometry: Geometry, maps: list[RayMap]) -> Geometry:
    """The virtual sources, each with a panel of the real pixels that faces the axis and catches all the moved rays."""
    orbit = orbit_of(geometry)
    sources = np.array([each.moved.source[0] for each in maps])
    steps = [geometry.column_step, geometry.row_step]  # across the axis, and along it
    if orbit.across == 1:
        steps.reverse()
    up = orbit.axis * np.sign(steps[1].mean(0) @ orbit.axis)
    if np.abs(up).max() > ALIGNED:
        up = np.round(up)
    if geometry.parallel:
        normals = sources = _unit(sources)
    else:
        normals = _unit(sources - np.outer(sources @ up, up))
    across = _unit(np.cross(up, normals))
    pitch = [np.median(np.linalg.norm(step, axis=1)) for step in steps]
    if geometry.parallel:  # RTK projects no farther than the panel
        depths = np.abs((geometry.first_pixel * central_rays(geometry)).sum(1, keepdims=True))
        centres = np.zeros_like(sources) - depths * normals
    else:
        plane = _unit(np.cross(geometry.column_step, geometry.row_step))
        depths = np.abs(((geometry.first_pixel - geometry.source) * plane).sum(1, keepdims=True))
        centres = sources - depths * normals
    panel = Geometry(
        sources, centres, pitch[0] * across, pitch[1] * np.cross(normals, across), (1, 1), geometry.parallel
    )

    outlines = [project(matrix, each.rim) for matrix, each in zip(projection_matrices(panel), maps, strict=True)]
    low = np.array([outline.min(0) for outline in outlines])
    high = np.array([outline.max(0) for outline in outlines])
    counts = np.ceil((high - low).max(0) - 0.01).astype(int) + 1
    if (counts > LARGEST_PANEL * max(geometry.shape)).any():
        raise InputError("the motion turns the rays too far for a flat virtual panel; use an iterative method")
    first = (low + high - (counts - 1)) / 2
    first_pixel = centres + first[:, :1] * panel.column_step + first[:, 1:] * panel.row_step
    return replace(panel, first_pixel=first_pixel, shape=(counts[1], counts[0]))


def rebinned(image: Array, ray_map: RayMap, panel: Geometry) -> Array:
    """Equation 17: c × p, each read at the real ray that moves onto a pixel of a virtual panel with one view.

    Beyond the real panel its edge values continue.
    """
    rows, columns = np.indices(panel.shape)[..., None]
    pixels = ray_map.pixels_of(panel.first_pixel + rows * panel.row_step + columns * panel.column_step)
    values = ndimage.map_coordinates(image, [pixels[..., 1], pixels[..., 0]], order=3, mode="nearest")
    return (ray_map.scale_at(pixels) * values).astype(np.float32)


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
