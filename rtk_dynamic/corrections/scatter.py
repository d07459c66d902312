"""Scatter in every frame, from photon transport in a few views."""

import numpy as np
from scipy.interpolate import CubicSpline

from rtk_dynamic.core.arrays import Array, along
from rtk_dynamic.core.geometry import Geometry, select
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.orbit import FULL_TURN, Orbit
from rtk_dynamic.core.threads import in_parallel
from rtk_dynamic.corrections.transport.photons import scattered_signal

# All are chosen: scatter is smooth, on the panel and in angle.
CELLS = 16  # along each side of the panel
DEGREES = 7.5  # between two views that are simulated
# Of Whittaker's smoother, on third differences. They keep the waves that are longer than about seven cells or views.
STIFFNESS = (2.0, 4.0, 2.0)


def node_angles(orbit: Orbit) -> tuple[Array, bool]:
    """The angles at which scatter is simulated, and whether they go all round."""
    if orbit.arc >= FULL_TURN:
        return np.radians(np.arange(0, 360, DEGREES)), True
    count = max(round(np.degrees(orbit.arc) / DEGREES), 4)
    return np.linspace(orbit.angles.min(), orbit.angles.max(), count), False


def simulate(
    matter: Array, grid: Grid, geometry: Geometry, orbit: Orbit, fluence: Array, lit: Array, photons: int, seed: int
) -> Array:
    """The scatter's signal [node, cell, cell] at `node_angles`, smoothed. See `scattered_signal` for the arguments."""
    angles, whole = node_angles(orbit)
    views = np.cos(np.subtract.outer(angles, orbit.angles)).argmax(1)

    def one(node: int) -> Array:
        view = select(geometry, views[node : node + 1])
        return scattered_signal(matter, grid, view, fluence, lit, CELLS, photons // len(views), 1000 * seed + node)

    tallies = np.array(in_parallel(one, range(len(views))))
    tallies += 1e-3 * tallies.mean() + 1e-30
    # Logarithms are smoother, but their mean is too low where photons are few; the second pass gives that back.
    first = np.exp(_smoothed(np.log(tallies), whole))
    return first * np.maximum(_smoothed(tallies / first, whole), 0.5)


def _smoothed(values: Array, periodic: bool) -> Array:
    for axis, stiffness in enumerate(STIFFNESS):
        identity = np.eye(values.shape[axis])
        rough = np.diff(np.vstack([identity, identity[:3]]) if periodic and axis == 0 else identity, 3, 0)
        values = along(np.linalg.inv(identity + stiffness * rough.T @ rough), values, axis)
    return values


def interpolated(nodes: Array, orbit: Orbit, rows: Array, columns: Array) -> Array:
    """The scatter [frame, row, column] at places on the panel, which are fractions of its sides."""
    angles, whole = node_angles(orbit)
    if whole:
        closed = np.vstack([np.eye(len(angles)), np.eye(1, len(angles))])
        in_time = CubicSpline(np.append(angles, 2 * np.pi), closed, bc_type="periodic")(orbit.angles)
    else:
        in_time = CubicSpline(angles, np.eye(len(angles)))(orbit.angles)
    on_panel = CubicSpline((np.arange(CELLS) + 0.5) / CELLS, np.eye(CELLS), bc_type="natural")
    logarithms = (on_panel(rows) @ np.log(nodes) @ on_panel(columns).T).astype(np.float32)
    return np.exp(along(in_time, logarithms, 0))
