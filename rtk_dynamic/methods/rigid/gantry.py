"""The gantry's own axes in each view, on a circle or a helix, and how completely its rays see each height."""

from dataclasses import dataclass

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry, projection_matrices
from rtk_dynamic.core.orbit import orbit_of

CLIMB = 0.1  # of the beam's height: a helix rises by more over the scan, and a sagging gantry by far less
# Shares of a turn, or of the best seen height's arc if that is less, between which trust rises from 0 to 1. Half a turn
# leaves no ray to check another by. Chosen with the bead on a helix of tests/methods/rigid in view.
BARELY_SEEN, WELL_SEEN = 0.6, 0.95


@dataclass(frozen=True, eq=False)
class Gantry:
    """Unit vectors: the `axis` [xyz], about which the `angles` [view] in radians rise, and the panel's direction
    `across` it and its `normal`, both [view, xyz]. `edges` [view, line + 1] are the heights in mm at which the borders
    of the panel's lines meet the axis."""

    axis: Array
    angles: Array
    across: Array
    normal: Array
    edges: Array

    @property
    def heights(self) -> Array:
        """Of the middle of the beam, [view] in mm."""
        return (self.edges[:, 0] + self.edges[:, -1]) / 2

    @property
    def feed(self) -> float:
        """How far the beam climbs in a turn, in mm; 0 on a circle."""
        slope = np.polyfit(self.angles, self.heights, 1)[0]
        climbs = abs(slope) * np.ptp(self.angles) > CLIMB * np.ptp(self.edges, axis=1).mean()
        return float(2 * np.pi * slope * climbs)


def gantry_of(geometry: Geometry) -> Gantry:
    orbit = orbit_of(geometry)
    across = _unit(geometry.column_step if orbit.across == 2 else geometry.row_step)
    # The orbit's own axis is tilted by a climbing source. The panel's lines are not, unless they never turn.
    turning = np.cross(across[:-1], across[1:]).T @ np.sign(np.diff(orbit.angles))
    axis = _unit(turning) if np.linalg.norm(turning) > 1 else orbit.axis
    ahead = np.cross(axis, geometry.source[0])
    angles = np.unwrap(np.arctan2(geometry.source @ ahead, geometry.source @ np.cross(ahead, axis)))
    # The point h × axis falls on the line (h a + b) / (h c + d).
    matrices = projection_matrices(geometry)[:, [orbit.across - 1, 2]]
    (a, c), (b, d) = (matrices[..., :3] @ axis).T[..., None], matrices[..., 3].T[..., None]
    lines = np.arange(geometry.shape[2 - orbit.across] + 1) - 0.5
    normal = _unit(np.cross(geometry.column_step, geometry.row_step))
    return Gantry(axis, angles, across, normal, (lines * d - b) / (a - lines * c))


def helix_trust(geometry: Geometry) -> Array | None:
    """The trust [view, row, column] from 0 to 1 that a ray has for the arc from which its height is seen; None on a
    circle.

    Towards the ends of a helix that arc shrinks to nothing. The volume there is faint and streaked, and takes up any
    pose; so the first and last views would slide inwards, to where it looks more like them.
    """
    gantry = gantry_of(geometry)
    if not gantry.feed:
        return None
    orbit, heights = orbit_of(geometry), (gantry.edges[:, 1:] + gantry.edges[:, :-1]) / 2
    begun, ended = (np.searchsorted(np.sort(end), heights) for end in (gantry.edges.min(1), gantry.edges.max(1)))
    arcs = (begun - ended) * orbit.arc / len(geometry)
    trust = np.interp(arcs / min(arcs.max(), 2 * np.pi), [BARELY_SEEN, WELL_SEEN], [0, 1]).astype(np.float32)
    return np.broadcast_to(np.expand_dims(trust, orbit.across), (len(geometry), *geometry.shape))


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
