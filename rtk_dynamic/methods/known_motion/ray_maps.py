"""The deformation that can be compensated analytically and is nearest to a given one, for one view.

The class is that of equation 13 in Desbat et al. 2007 (doi:10.1109/IEMBS.2007.4352393).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry, project, projection_matrices, select, transformed
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.motion.model import interpolate, invert

# Takes points [point, xyz] of a frame, and its number, to their places in the reference state.
Deformation = Callable[[Array, int], Array]

# All are chosen; no tuning is recorded.
NET = 65  # the most rays that are examined along each side of the panel
ALONG_RAY = np.linspace(0, 1, 7)  # where each is examined, as fractions of its chord through the box
SHORTEST_CHORD = 0.02  # of the box's longest side; a ray with less misses it
NEGLIGIBLE = 1e-3  # pixels


@dataclass(frozen=True, eq=False)
class RayMap:
    """Where the rays through a `net` of pixels go; x of the net is the column and y the row.

    `rim` [point, xyz] lies on the outermost moved rays. `moved` is the view under the affine part of the deformation,
    and `rest` [xyz, 1, row, column] is how many pixels further each ray moves on that panel. `scales` [1, 1, row,
    column] are c. `departure` is the largest distance in mm between the deformation and this form.
    """

    net: Grid
    moved: Geometry
    rim: Array
    rest: Array
    scales: Array
    departure: float

    def pixels_of(self, points: Array) -> Array:
        """Γ_S²⁻¹: the real pixels [..., (column, row)] whose rays move onto those through points [..., xyz]."""
        pixels = project(projection_matrices(self.moved)[0], points)
        if np.abs(self.rest).max() < NEGLIGIBLE:
            return pixels
        return invert(self.rest, self.net, _on_net(pixels), NEGLIGIBLE)[:, :2].reshape(pixels.shape)

    def scale_at(self, pixels: Array) -> Array:
        return interpolate(self.scales, self.net, _on_net(pixels)).reshape(pixels.shape[:-1])


def fit_ray_map(geometry: Geometry, frame: int, deformation: Deformation, box: Array) -> RayMap:
    """Least squares on points along each ray within a box [2, xyz]. A ray that misses it follows its neighbours."""
    view, last = select(geometry, slice(frame, frame + 1)), np.array(geometry.shape[::-1]) - 1
    size = np.minimum(last + 1, NET)
    net = Grid((*size, 1), (*np.maximum(last, 1) / np.maximum(size - 1, 1), 1), (0, 0, 0))
    pixels = net.points()[0, ..., :2]
    ends = view.first_pixel + pixels[..., :1] * view.column_step + pixels[..., 1:] * view.row_step
    sources = np.broadcast_to(view.source, ends.shape)
    if view.parallel:
        starts, directions = ends, -sources
    else:
        starts, directions = sources, ends - sources
    directions = directions / np.linalg.norm(directions, axis=2, keepdims=True)
    enter, leave = _chords(starts, directions, box)
    hit = leave - enter > SHORTEST_CHORD * np.max(box[1] - box[0])
    if not hit.any():
        raise InputError(f"no ray of frame {frame} passes through the volume")

    lengths = (enter[hit, None] + (leave - enter)[hit, None] * ALONG_RAY)[..., None]
    before = starts[hit, None] + lengths * directions[hit, None]
    flat = before.reshape(-1, 3)
    after = frozen(deformation(flat.copy(), frame), "the deformed points", flat.shape).reshape(before.shape)
    fitted = _parallel_lines(lengths, after) if view.parallel else _concurrent_lines(lengths, after)
    tangents = (fitted[:, -1] - fitted[:, 0]) / (lengths[:, -1] - lengths[:, 0])
    matrix, shift = _affine_part(view, before, fitted, lengths, tangents)
    if np.linalg.det(matrix) < 1e-6:
        raise InputError(f"the deformation of frame {frame} mirrors or flattens space")
    moved = transformed(view, matrix, shift)

    rest, gains = np.zeros((*hit.shape, 3)), np.ones(hit.shape)
    stretch = np.linalg.norm(directions @ matrix.T, axis=2)
    rest[hit, :2] = project(projection_matrices(moved)[0], fitted.mean(1)) - pixels[hit]
    gains[hit] = np.linalg.norm(tangents, axis=1) / stretch[hit]
    nearest = tuple(ndimage.distance_transform_edt(~hit, return_distances=False, return_indices=True))
    rest, gains = rest[nearest], gains[nearest]
    places = pixels + rest[..., :2]
    points = moved.first_pixel + places[..., :1] * moved.column_step + places[..., 1:] * moved.row_step
    rim = np.concatenate([points[[0, -1]].reshape(-1, 3), points[:, [0, -1]].reshape(-1, 3)])
    departure = float(np.linalg.norm(after - fitted, axis=2).max())
    nodal = np.moveaxis(rest, 2, 0)[:, None].astype(np.float32)
    return RayMap(net, moved, rim, nodal, (gains * stretch)[None, None], departure)


def _chords(starts: Array, directions: Array, box: Array) -> tuple[Array, Array]:
    """The lengths along lines at which they enter and leave a box."""
    low, high = (box[:, None, None] - starts) / np.where(np.abs(directions) < 1e-12, 1e-12, directions)
    return np.minimum(low, high).max(2), np.maximum(low, high).min(2)


def _concurrent_lines(lengths: Array, points: Array) -> Array:
    """The fit of s + l v_ray to points [ray, sample, xyz] at lengths l [ray, sample, 1]."""
    squares = (lengths**2).sum(1, keepdims=True)
    weights = 1 - lengths * lengths.sum(1, keepdims=True) / squares
    source = (weights * points).sum((0, 1)) / weights.sum()
    return source + lengths * (lengths * (points - source)).sum(1, keepdims=True) / squares


def _parallel_lines(lengths: Array, points: Array) -> Array:
    """The fit of o_ray + l c_ray d, for one direction d."""
    centred = lengths - lengths.mean(1, keepdims=True)
    moments = (centred * points).sum(1, keepdims=True)
    direction = moments.sum((0, 1)) / np.linalg.norm(moments.sum((0, 1)))
    scales = (moments @ direction)[..., None] / (centred**2).sum(1, keepdims=True)
    return points.mean(1, keepdims=True) + centred * scales * direction


def _affine_part(view: Geometry, before: Array, after: Array, lengths: Array, tangents: Array) -> tuple[Array, Array]:
    """The affine map nearest to the fitted lines that takes the source, at infinity or not, to theirs."""
    if view.parallel:
        old, new = before.mean((0, 1)), after.mean((0, 1))
    else:
        old, new = view.source[0], after[0, 0] - lengths[0, 0] * tangents[0]
    offsets, moves = (before - old).reshape(-1, 3), (after - new - before + old).reshape(-1, 3)
    matrix = np.eye(3) + np.linalg.lstsq(offsets, moves, 1e-7)[0].T
    if view.parallel:
        ray = -view.source[0] / np.linalg.norm(view.source[0])
        matrix += np.outer(tangents.mean(0) - matrix @ ray, ray)
    return matrix, new - matrix @ old


def _on_net(pixels: Array) -> Array:
    return np.pad(pixels.reshape(-1, 2), ((0, 0), (0, 1)))
