"""What the views have in common: the axis that they turn about, the arc, and the field of view."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .arrays import Array
from .geometry import Geometry, pixel_positions, projection_matrices, rays

# Both are chosen; no tuning is recorded.
FULL_TURN = np.radians(345)  # an arc of this length is no short scan
HALF_FAN = 0.8  # a detector is displaced if its short side reaches less than this fraction as far as its long side


@dataclass(frozen=True, eq=False)
class Orbit:
    """The unit `axis` passes through the isocentre, pointing so that `angles` (radians, unwrapped) rise on the whole.

    `distances` are the signed distances in mm at which the rays pass the axis, for the line of pixels that runs across
    it: [view, 1, column] or [view, row, 1].
    """

    axis: Array
    angles: Array
    distances: Array

    @property
    def arc(self) -> float:
        """The angle covered, in radians."""
        return float(np.ptp(self.angles) * len(self.angles) / max(len(self.angles) - 1, 1))

    @property
    def across(self) -> int:
        """The axis of a projection stack that runs across the rotation axis: 2 for columns, 1 for rows."""
        return 2 if self.distances.shape[1] == 1 else 1

    @property
    def radius(self) -> float:
        """How far from the axis the rays reach, in mm."""
        return float(np.median(np.abs(self.distances).max((1, 2))))

    @property
    def overlap(self) -> float:
        """How far the rays reach on the panel's short side, in mm; negative if they miss the axis."""
        return float(np.median(np.minimum(self.distances.max((1, 2)), -self.distances.min((1, 2)))))

    @property
    def half_fan(self) -> bool:
        """Whether the detector is displaced sideways, so that its outer rays have no conjugate ray."""
        return self.overlap < HALF_FAN * self.radius


@lru_cache(maxsize=16)
def orbit_of(geometry: Geometry) -> Orbit:
    sources = geometry.source / np.maximum(np.linalg.norm(geometry.source, axis=1, keepdims=True), 1e-12)
    axis = np.cross(sources[:-1], sources[1:]).sum(0)
    if np.linalg.norm(axis) < 1e-6:  # the source stands still, or the views are in no order
        axis = geometry.row_step.mean(0) if geometry.row_step.mean(0).any() else geometry.row_step[0]
    axis = axis / np.linalg.norm(axis)
    start = sources[0] - axis * (sources[0] @ axis)
    angles = np.unwrap(np.arctan2(sources @ np.cross(axis, start), sources @ start))
    rows, columns = geometry.shape
    upright = _alignment(geometry.row_step, axis) >= _alignment(geometry.column_step, axis)
    if upright:
        pixels = [((rows - 1) / 2, float(column)) for column in range(columns)]
    else:
        pixels = [(float(row), (columns - 1) / 2) for row in range(rows)]
    normals = np.stack([np.cross(rays(geometry, *pixel), axis) for pixel in pixels], 1)
    points = np.stack([pixel_positions(geometry, *pixel) for pixel in pixels], 1)
    distances = (normals * points).sum(2) / np.maximum(np.linalg.norm(normals, axis=2), 1e-12)
    return Orbit(axis, angles, np.expand_dims(distances, 1 if upright else 2))


def _alignment(steps: Array, axis: Array) -> float:
    """The mean |cos| of the angle between steps [view, xyz] and the axis."""
    return float(np.mean(np.abs(steps @ axis) / np.linalg.norm(steps, axis=1)))


def pixel_size(geometry: Geometry) -> Array:
    """The (row, column) pitch of the panel as seen at the isocentre, in mm."""
    shrink = np.abs(projection_matrices(geometry)[:, 2, 3])
    return np.array([np.median(shrink * np.linalg.norm(s, axis=1)) for s in (geometry.row_step, geometry.column_step)])


def axial_range(geometry: Geometry, orbit: Orbit, radius: float) -> tuple[float, float]:
    """The heights along the axis, in mm, that rays reach up to `radius` before and behind it."""
    rows, columns = geometry.shape
    heights = []
    for row in (-0.5, (rows - 1) / 2, rows - 0.5):
        for column in (-0.5, (columns - 1) / 2, columns - 0.5):
            point, ray = pixel_positions(geometry, row, column), rays(geometry, row, column)
            level = ray - np.outer(ray @ orbit.axis, orbit.axis)
            run = np.maximum(np.linalg.norm(level, axis=1), 1e-12)
            nearest = -(point * level).sum(1) / run
            heights += [point @ orbit.axis + (nearest + side) * (ray @ orbit.axis) / run for side in (-radius, radius)]
    return float(np.min(heights)), float(np.max(heights))


def cylinder_bounds(axis: Array, radius: float, heights: tuple[float, float]) -> Array:
    """The box [2, xyz] around a cylinder about the axis."""
    ends, reach = np.outer(heights, axis), radius * np.sqrt(np.maximum(1 - axis**2, 0))
    return np.array([ends.min(0) - reach, ends.max(0) + reach])
