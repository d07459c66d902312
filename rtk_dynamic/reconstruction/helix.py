"""A helical path for FDK, as in Wang et al. 1993 (doi:10.1109/42.241876): each slice takes the turn around it."""

from dataclasses import dataclass

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry, central_rays, pixel_positions, transformed
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.orbit import FULL_TURN, orbit_of, pixel_size

# All are chosen, not tuned. The first two are fractions of the beam's height at the axis.
LEVEL = 0.3  # a path that climbs by less is a circle
STEEPEST = 0.8  # feed in one turn; more, and voxels off the axis leave the beam within their turn
FADE = 0.1  # of a turn, over which one turn hands over to the next


@dataclass(frozen=True, eq=False)
class Helix:
    """The beam lies at `heights` [view] in mm along the unit `axis`, and climbs by `feed` in a turn."""

    axis: Array
    heights: Array
    feed: float

    def flattened(self, geometry: Geometry) -> Geometry:
        """The same views on a circle."""
        return transformed(geometry, np.eye(3), -np.outer(self.heights, self.axis))

    def slice_weights(self, view: int, grid: Grid) -> Array:
        """A view's part in each voxel [z, y, x]. Those of views that lie whole turns apart add up to 1."""
        x, y, z = (self.axis[k] * grid.coordinates(k).astype(np.float32) for k in range(3))
        lowest, highest = self.heights.min(), self.heights.max()
        # Towards the ends, slices share the first or the last whole turn.
        fade = np.clip((highest - lowest) / self.feed - 1, 1e-3, FADE)
        reach = min((1 + fade) * self.feed, highest - lowest) / 2
        middles = np.clip(z[:, None, None] + y[:, None] + x, lowest + reach, highest - reach)
        turns = np.abs(middles - self.heights[view]) / self.feed
        return np.clip((0.5 - turns) / fade + 0.5, 0, 1).astype(np.float32)


def helix_of(geometry: Geometry) -> Helix | None:
    """None for a path that stays in its plane. One that FDK cannot follow is refused."""
    orbit, (rows, columns) = orbit_of(geometry), geometry.shape
    beam = geometry.shape[2 - orbit.across] * pixel_size(geometry)[2 - orbit.across]
    # The orbit's own axis is tilted by a climbing source. The panel's lines are not.
    lines = geometry.column_step if orbit.across == 2 else geometry.row_step
    axis = np.cross(lines[:-1], lines[1:]).T @ np.sign(np.diff(orbit.angles))
    if not axis.any():
        return None
    axis /= np.linalg.norm(axis)
    centres, directions = pixel_positions(geometry, (rows - 1) / 2, (columns - 1) / 2), central_rays(geometry)
    level = directions - np.outer(directions @ axis, axis)
    heights = centres @ axis - (directions @ axis) * (centres * level).sum(1) / (level * level).sum(1)
    if np.ptp(heights) <= LEVEL * beam:
        return None
    slope, start = np.polyfit(orbit.angles, heights, 1)
    steady, feed = start + slope * orbit.angles, 2 * np.pi * abs(slope)
    if orbit.arc < FULL_TURN or feed > STEEPEST * beam or np.ptp(heights - steady) > LEVEL * beam / 2:
        raise InputError(
            f"the beam is {beam:.0f} mm high and moves by {np.ptp(heights):.0f} mm along the axis. FDK needs a circle, "
            f"or whole turns of a helix with a pitch of at most {STEEPEST:g}; the method sart takes any path"
        )
    return Helix(axis, steady, feed) if np.ptp(orbit.angles) > 2 * np.pi else None
