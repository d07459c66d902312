"""The grids: what the user gets, and what the solvers need."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.grid import Grid, triple
from rtk_dynamic.core.orbit import Orbit, axial_range, cylinder_bounds
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.motion.model import Motion, still
from rtk_dynamic.projectors.interface import Backend

from .schedule import Request

# All are chosen, not tuned.
BODY_RADIUS = 260.0  # mm from the axis that hold a patient and a couch
CUT_OFF = 0.05  # of the largest line integral: more at the panel's outer edge means that the body goes on beyond it
THIN = 0.15  # a line integral that is left out: a blanket, not a body or a couch
AIR = 0.02  # the line integral of a millimetre of water
DOME = 0.001  # of its height: the fall of a cylinder's line integrals over the middle twentieth of its width


def filling(bounds: Array, spacing: ArrayLike) -> Grid:
    """The smallest grid, centred on a box [2, xyz], whose voxels fill that box."""
    steps = triple(spacing, "spacing")
    size = np.maximum(np.ceil((bounds[1] - bounds[0]) / Grid(1, steps).spacing - 1e-3), 1)
    return Grid(size, steps, bounds.mean(0) - (size - 1) * steps / 2)


def output_grid(request: Request, bounds: Array, default_spacing: ArrayLike) -> Grid:
    """The user's grid. Without a size it covers a box [2, xyz]; with a size alone it is centred on the isocentre."""
    spacing = default_spacing if request.spacing is None else request.spacing
    size = request.size
    if size is None:
        if request.origin is None:
            return filling(bounds, spacing)
        size = filling(np.array([triple(request.origin, "origin"), bounds[1]]), spacing).size
    return Grid(size, spacing, request.origin)


def field_of_view(geometry: Geometry, orbit: Orbit) -> Array:
    """The box [2, xyz] around what the scan shows."""
    return cylinder_bounds(orbit.axis, orbit.radius, axial_range(geometry, orbit, 0))


def reach_of_rays(scan: Scan, orbit: Orbit) -> tuple[Array, float]:
    """The box [2, xyz] and the radius that hold all matter on the rays, within the field of view or beyond it."""
    outermost = np.abs(orbit.distances).argmax(orbit.across, keepdims=True)
    edges = np.take_along_axis(scan.projections, outermost, orbit.across)
    radius = orbit.radius
    if np.percentile(edges, 99) > CUT_OFF * scan.projections[::8].max():
        radius = max(1.25 * radius, min(BODY_RADIUS, 2 * radius))
    if not scan.geometry.parallel:
        radius = min(radius, 0.6 * np.linalg.norm(scan.geometry.source, axis=1).min())
    return cylinder_bounds(orbit.axis, radius, axial_range(scan.geometry, orbit, radius)), radius


def air_level(projections: Array) -> float | None:
    """The line integral through air, which is 0 if I0 is right; None if the smoothed projections show no air."""
    lowest = np.percentile(projections, 0.5)
    level = projections[projections < lowest + 2 * AIR]
    middle = float(np.median(level))
    # Air is a plateau; the thinnest part of a body that fills the panel is a slope.
    plateau = len(level) > max(0.01 * projections.size, 3 * np.sum(np.abs(projections - lowest - 5 * AIR) < AIR))
    return middle if plateau and not _is_interior(projections, middle) else None


def _is_interior(projections: Array, level: float) -> bool:
    """Whether a plateau is the middle of a uniform body that is much wider than the beam.

    Little then stands out from it, and it is a shallow dome, where air is flat up to the panel's edges.
    """
    shadow = np.percentile(projections, 99.9) - level
    edges = projections[:, 0], projections[:, -1], projections[:, :, 0], projections[:, :, -1]
    dome = level - min(np.median(edge) for edge in edges)
    return bool(shadow < level and (shadow < AIR or dome > DOME * level))


def hull(
    backend: Backend,
    geometry: Geometry,
    projections: Array,
    grid: Grid,
    axis: Array,
    radius: float,
    motion: Motion | None = None,
) -> Array:
    """Where matter may be, [z, y, x]: not on rays that meet only air, but for some room to move.

    With a `motion`, that is in its reference state.
    """
    projector, at_rest = backend(geometry, grid), still(len(geometry))
    views = np.arange(0, len(geometry), max(len(geometry) // 120, 1))
    images = projections[views]
    through_air = images <= min(THIN, 0.03 * images.max())
    seen = projector.back(np.ones_like(images, np.float32), at_rest, views)
    # Taken right through along the axis: the ends of the cone are seen too seldom to tell.
    through = tuple(2 - k for k in range(3) if abs(axis[k]) > 0.99)
    often_seen = (seen > 0) & (seen >= 0.5 * seen.max(through, keepdims=True))
    if motion is not None:
        seen, seen_at_rest = projector.back(np.ones_like(images, np.float32), motion, views), seen
        often_seen &= seen >= 0.25 * seen_at_rest

    def off(air: Array) -> Array:
        empty = projector.back(air.astype(np.float32), at_rest if motion is None else motion, views)
        return ((empty <= 0.01 * seen) & often_seen).any(through, keepdims=True)

    bodies = ndimage.maximum_filter(off(through_air), 5)
    # A bead that is no larger than a voxel fills none, so it shows only once its shadows are widened.
    widened = off(ndimage.minimum_filter(through_air, (1, 3, 3)))
    beads = widened & ~ndimage.binary_propagation(bodies & widened, mask=widened)
    within = np.linalg.norm(np.cross(grid.points(), axis), axis=-1) <= radius + max(grid.spacing)
    return (bodies | ndimage.maximum_filter(beads, 3)) & within


def around(support: Array, grid: Grid, geometry: Geometry, orbit: Orbit) -> Array:
    """The box [2, xyz] around the support, as high as rays reach within it."""
    points = grid.points()[support]
    box = np.array([points.min(0), points.max(0)]) + np.outer([-0.5, 0.5], grid.spacing)
    radius = np.linalg.norm(np.cross(points, orbit.axis), axis=1).max() + max(grid.spacing)
    return np.clip(box, *cylinder_bounds(orbit.axis, radius, axial_range(geometry, orbit, radius)))
