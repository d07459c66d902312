"""FDK filtered back projection (Feldkamp, Davis and Kress 1984, doi:10.1364/JOSAA.1.000612).

Motion is compensated while projecting back, as in section IV of Desbat et al. 2007 (doi:10.1109/IEMBS.2007.4352393).
"""

from collections.abc import Callable
from dataclasses import replace
from math import ceil

import numpy as np
from scipy import fft, ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry, central_rays, pixel_positions, rays
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.orbit import Orbit, orbit_of, pixel_size
from rtk_dynamic.core.threads import in_parallel
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.projectors.fused.slices import fused_projector
from rtk_dynamic.projectors.interface import Backend

from .helix import helix_of
from .jacobian_normalisation import JacobianNormalisation, alike_views
from .redundancy import folded, redundancy_weights, times_passed, view_steps

PIXELS_AT_ONCE = 2**23
# These are chosen; no tuning is recorded.
SHORTEST_ARC = np.radians(120)
ROLL_OFF = 0.15  # of the panel's width: how far a truncated projection is continued
SPARE_MARGIN, WIDEST_MARGIN = 1.1, 3  # of a displaced detector: times what its short side lacks, and times its width
# Pixels from the axis to a displaced detector's short side. With 3, water gets rings of 100 HU; with 12, of a few.
FEWEST_IN_OVERLAP, MOST_PARTS = 12, 8


def fdk(
    projections: Array,
    geometry: Geometry,
    grid: Grid,
    motion: Motion,
    backend: Backend,
    *,
    support: Array | None = None,
    on_progress: Callable[[float], None] = lambda done: None,
) -> Array:
    """f(x) = Σ_t w⁻² ramp[weights × p_t] where x lies in view t, as a volume [z, y, x]; w is 1 / magnification.

    The projector's adjoint supplies w⁻². Following the motion like this is a heuristic, which leaves some streaks.
    Outside `support` the volume is empty. `on_progress` gets the fraction that is done.

    It is always the fused adjoint with an aperture of one pixel: that of Joseph's projector weights a voxel by where it
    falls between the rays, which stripes the volume. `backend` serves the Jacobian normalisation.
    """
    helix = helix_of(geometry)
    geometry, zoom = _subdivided(geometry, orbit_of(helix.flattened(geometry) if helix else geometry))
    circle = helix.flattened(geometry) if helix else geometry
    orbit = folded(orbit_of(circle))
    if orbit.arc < SHORTEST_ARC:
        raise InputError(f"FDK needs views over at least 120°, but these cover {np.degrees(orbit.arc):.0f}°")
    margins = _margins(orbit)
    panel = _widened(geometry, orbit.across, margins, grid)
    projector = fused_projector(panel, grid, support=support, pixel_aperture=True)
    weights = RayWeights(circle, orbit)
    # The adjoint gives a voxel its volume times the rays per area, and oblique rays lie closer together.
    areas = np.cross(panel.column_step, panel.row_step) / np.prod(grid.spacing)

    def filtered(view: int) -> Array:
        measured = projections[view]
        if max(zoom) > 1:
            measured = ndimage.zoom(measured, zoom, mode="nearest", grid_mode=True)
        lines = np.moveaxis(weights(view) * measured, orbit.across - 1, 1)
        image = np.moveaxis(ramp_filtered(lines, margins), 1, orbit.across - 1)
        return image * np.abs(_along_rays(panel, view, areas[view]))

    def back(views: Array) -> Array:
        images = np.array(in_parallel(filtered, views.tolist()))
        if helix is None:
            return projector.back(images, motion, views)
        total, repeats = np.zeros(grid.shape, np.float32), times_passed(orbit)
        for image, view in zip(images, views, strict=True):
            # The redundancy weights share a ray between all turns, but a slice takes only one of them.
            total += helix.slice_weights(view, grid) * projector.back(
                repeats[view] * image[None], motion, np.array([view])
            )
        return total

    jacobian = JacobianNormalisation(grid, motion, backend, orbit.axis, support) if len(motion.modes) else None
    volume, done = None, 0
    for group in alike_views(motion):
        parts = min(ceil(len(group) * np.prod(geometry.shape) / PIXELS_AT_ONCE), len(group))
        normalisation = 1 / jacobian(group) if jacobian else np.float32(1)
        for views in np.array_split(group, parts):
            part = normalisation * back(views)
            volume = part if volume is None else np.add(volume, part, out=volume)
            done += len(views)
            on_progress(done / len(geometry))
    assert volume is not None
    return volume if support is None else volume * support


class RayWeights:
    """What multiplies a view before the ramp filter: redundancy × the angle that its rays sweep, per pixel pitch.

    The source may leave the circle, as on a virtual trajectory: a ray counts by how far the source moves across it.
    """

    def __init__(self, geometry: Geometry, orbit: Orbit) -> None:
        self._geometry, self._turns = geometry, view_steps(orbit.angles, orbit)
        pitch = np.linalg.norm(geometry.column_step if orbit.across == 2 else geometry.row_step, axis=1)
        self._redundancy = redundancy_weights(geometry, orbit) / pitch[:, None, None]
        onwards = np.cross(orbit.axis, geometry.source)
        radii = np.maximum(np.linalg.norm(onwards, axis=1), 1e-12)
        sweep = self._turns[:, None] * np.cross(orbit.axis, onwards)
        sweep += (view_steps(radii, orbit) / radii)[:, None] * onwards
        self._sweeps = sweep / _depths(geometry)[:, None]

    def __call__(self, view: int) -> Array:
        return self._redundancy[view].astype(np.float32) * _along_rays(self._geometry, view, self._sweeps[view])


def ramp_filtered(lines: Array, margins: tuple[int, int]) -> Array:
    """Lines [line, pixel] convolved with the band-limited ramp for a pitch of 1, and `margins` pixels longer."""
    count = lines.shape[1]
    rim = max(round(ROLL_OFF * count), 1)
    fading = (np.cos(np.pi / 2 * np.arange(1, rim + 1) / rim) ** 2).astype(np.float32)
    continued = np.hstack([lines[:, :1] * fading[::-1], lines, lines[:, -1:] * fading])
    length = fft.next_fast_len(2 * (count + rim + max(margins)), real=True)
    offsets = np.abs((np.arange(length) + length // 2) % length - length // 2)
    ramp = np.where(offsets == 0, 0.25, -(offsets % 2) / (np.pi * np.maximum(offsets, 1)) ** 2)
    filtered = fft.irfft(fft.rfft(continued, length) * fft.rfft(ramp).real.astype(np.float32), length)
    return filtered[:, np.arange(rim - margins[0], rim + count + margins[1])]


def _along_rays(geometry: Geometry, view: int, vector: Array) -> Array:
    """A vector's component along each ray of one view, [row, column]."""
    g = geometry
    if g.parallel:
        return np.full(g.shape, -g.source[view] @ vector / np.linalg.norm(g.source[view]), np.float32)
    rows, columns = (k.astype(np.float32) for k in np.ogrid[: g.shape[0], : g.shape[1]])
    table = np.array([g.first_pixel[view] - g.source[view], g.row_step[view], g.column_step[view], vector], np.float32)
    ray = [first + rows * down + columns * across for first, down, across in table[:3].T]
    return sum(ray[k] * table[3, k] for k in range(3)) / np.sqrt(sum(part**2 for part in ray))


def _depths(geometry: Geometry) -> Array:
    """The distance from the source to the panel's plane; for a parallel beam, a cosine."""
    normals = np.cross(geometry.column_step, geometry.row_step)
    ray = central_rays(geometry) if geometry.parallel else rays(geometry, 0, 0)
    return np.abs((normals * ray).sum(1)) / np.linalg.norm(normals, axis=1)


def _subdivided(geometry: Geometry, orbit: Orbit) -> tuple[Geometry, tuple[int, int]]:
    """The panel with pixels that resolve the half-fan weights, and into how many (rows, columns) a pixel was cut."""
    if not orbit.half_fan or orbit.overlap <= 0:
        return geometry, (1, 1)
    parts = min(ceil(FEWEST_IN_OVERLAP * pixel_size(geometry)[orbit.across - 1] / orbit.overlap), MOST_PARTS)
    down, across = (1, parts) if orbit.across == 2 else (parts, 1)
    finer = replace(
        geometry,
        first_pixel=pixel_positions(geometry, (1 / down - 1) / 2, (1 / across - 1) / 2),
        row_step=geometry.row_step / down,
        column_step=geometry.column_step / across,
        shape=(geometry.shape[0] * down, geometry.shape[1] * across),
    )
    return finer, (down, across)


def _margins(orbit: Orbit) -> tuple[int, int]:
    """The pixels that a displaced detector lacks at its start or its end. Filtering spreads into them."""
    if not orbit.half_fan:
        return 0, 0
    distances = np.abs(orbit.distances.reshape(len(orbit.angles), -1))
    pitch = np.abs(np.diff(orbit.distances, axis=orbit.across)).min()
    missing = min(
        int(np.ceil(SPARE_MARGIN * (orbit.radius - orbit.overlap) / pitch)), WIDEST_MARGIN * distances.shape[1]
    )
    at_start = distances[:, 0] < distances[:, -1]
    before = missing if at_start.any() else 0
    after = 0 if at_start.all() else missing
    return before, after


def _widened(geometry: Geometry, across: int, margins: tuple[int, int], grid: Grid) -> Geometry:
    """The panel with its margins. A single line is made tall enough to catch the whole of a single slice."""
    (rows, columns), extra = geometry.shape, sum(margins)
    if across == 2:
        panel = replace(geometry, first_pixel=pixel_positions(geometry, 0, -margins[0]), shape=(rows, columns + extra))
    else:
        panel = replace(geometry, first_pixel=pixel_positions(geometry, -margins[0], 0), shape=(rows + extra, columns))
    if min(geometry.shape) > 1 or min(grid.size) > 1:
        return panel
    name = "row_step" if across == 2 else "column_step"
    step = getattr(panel, name)
    return replace(panel, **{name: step * 100 * max(grid.spacing) / np.linalg.norm(step, axis=1, keepdims=True)})
