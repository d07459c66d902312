"""The scatter of a whole scan: transported for a few views, and made smooth over the panel and the angle."""

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.interpolate import CubicSpline
from scipy.stats import qmc

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry, select
from rtk_dynamic.core.grid import Grid, covering
from rtk_dynamic.core.threads import in_parallel
from rtk_dynamic.phantoms.ellipsoids import boxes, voxelise

from .beam import Beam, bow_tie_mm, fluence, panel_normal, panel_points, pixel_area, unit
from .materials import aluminium_attenuation
from .tissues import Body
from .transport import COLLISIONS, DRAWS, collide, detect, physics

VOXEL_MM = 8.0
REACH_MM = 400.0  # from the isocentre; matter beyond it scatters next to nothing back
DEGREES_APART = 20.0
PHOTONS = 2**14  # a view
TARGETS = (11, 13)  # rows and columns of points on the panel
RAYS = 2500  # to each of them
DEGREES = (6, 7)  # of the polynomial in row and column


def scatter_fits(beam: Beam, body: Body, geometry: Geometry, seed: int) -> Array:
    """Chebyshev coefficients [frame, row degree, column degree] of the logarithm of the scatter's signal."""
    grid, densities = voxelised(body)
    # All views have the same random numbers, so what noise there is changes slowly with the angle.
    draws = qmc.Sobol(3 + COLLISIONS * DRAWS, seed=seed).random(PHOTONS)
    to_rows, to_columns = (np.linalg.pinv(chebvander(chebpts1(n), d)) for n, d in zip(TARGETS, DEGREES, strict=True))

    def fit(frame: int) -> Array:
        signal = transported(beam, grid, densities, select(geometry, slice(frame, frame + 1)), draws)
        return to_rows @ np.log(np.maximum(signal, 1e-30)) @ to_columns.T

    angles, closed = arc(geometry)
    span = 360 if closed else angles.max()
    intervals = int(np.ceil(span / DEGREES_APART - 1e-6))
    wanted = np.linspace(0, span, intervals + 1)
    if closed:
        wanted = wanted[:-1]  # 360° is 0° again
    frames = np.abs(angles - wanted[:, None]).argmin(1)
    knots, distinct = np.unique(angles[frames], return_index=True)
    fits = np.array(in_parallel(fit, frames[distinct]))
    if len(knots) == 1:
        return np.repeat(fits, len(geometry), 0)
    if closed:
        return CubicSpline([*knots, 360], [*fits, fits[0]], bc_type="periodic")(angles)
    return CubicSpline(knots, fits)(angles)


def scatter_image(fit: Array, shape: tuple[int, int]) -> Array:
    """The scatter's signal [row, column] from one frame's coefficients."""
    rows, columns = (chebvander((2 * np.arange(n) + 1) / n - 1, d) for n, d in zip(shape, DEGREES, strict=True))
    return np.exp(rows @ fit @ columns.T)


def arc(geometry: Geometry) -> tuple[Array, bool]:
    """The source's angle about the axis in degrees, counted from the end of the widest gap; and if there is no gap."""
    _, first, second = np.linalg.svd(geometry.row_step.T @ geometry.row_step)[2]
    angles = np.degrees(np.arctan2(geometry.source @ second, geometry.source @ first)).round(6) % 360
    ordered = np.sort(angles)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    return (angles - ordered[gaps.argmax()]) % 360, bool(gaps.max() <= DEGREES_APART)


def voxelised(body: Body) -> tuple[Grid, Array]:
    """Coarse cubes that hold the body, and their densities [z, y, x, tissue] in g/cm³."""
    corners = np.vstack([boxes(body.water), boxes(body.mineral), np.zeros((1, 2, 3))])
    bounds = np.array([corners[:, 0].min(0), corners[:, 1].max(0)]).clip(-REACH_MM, REACH_MM)
    grid = covering(bounds, np.clip(np.ptp(bounds, axis=0).max() / 32, 1, VOXEL_MM))
    return grid, np.stack([voxelise(solid, grid, 2) for solid in (body.water, body.mineral)], -1).clip(0)


def transported(beam: Beam, grid: Grid, densities: Array, view: Geometry, draws: Array) -> Array:
    """The scatter's signal at the panel's Chebyshev points, [row, column], from draws [photon, number] in [0, 1)."""
    (rows, columns), voxel = view.shape, grid.spacing[0]

    def on_panel(down: Array, across: Array) -> Array:
        """Both run from −1 to 1 between the panel's edges."""
        return panel_points(view, (rows * (down + 1) - 1) / 2, (columns * (across + 1) - 1) / 2)

    directions = unit(on_panel(beam.opening * (2 * draws[:, 0] - 1), 2 * draws[:, 1] - 1) - view.source[0])
    # Hard photons make most of the signal, so they are drawn more often and weigh less.
    probabilities = beam.fractions * beam.kev / (beam.fractions @ beam.kev)
    bins = np.searchsorted(np.cumsum(probabilities)[:-1], draws[:, 2])
    passed = np.exp(-aluminium_attenuation(beam.kev)[bins] * bow_tie_mm(beam, view, directions))
    lit_area = beam.opening * rows * columns * pixel_area(view)
    weights = (beam.fractions / probabilities)[bins] * passed * fluence(view, directions) * lit_area / len(draws)

    densities, source = densities * np.float32(voxel), tuple(grid.index(view.source[0]) + 0.5)
    later_draws = draws[:, 3:].reshape(-1, COLLISIONS, DRAWS)
    collisions = collide(densities, physics(), source, directions, beam.kev[bins], weights, later_draws)
    targets = grid.index(on_panel(chebpts1(TARGETS[0])[:, None], chebpts1(TARGETS[1]))).reshape(-1, 3) + 0.5
    kev = detect(densities, collisions, targets, tuple(panel_normal(view)), RAYS)
    return kev.reshape(TARGETS) / voxel**2 / beam.mean_response
