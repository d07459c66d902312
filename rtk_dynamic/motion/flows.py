"""Motion that is smooth in time: the flow of a steady velocity field, and polynomials in a clock."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.threads import in_parallel

from .from_fields import principal_motion
from .model import Motion, interpolate, invert, nodal_field

# All are chosen; no tuning is recorded.
MOMENTS = 9  # at which a motion is computed; between them it is a polynomial, good for more than half a revolution
STRAIN_A_STEP, MOST_STEPS = 0.3, 32  # of the Runge-Kutta integration


def carried(velocity: Array, control_grid: Grid, duration: float) -> Array:
    """How far a velocity field [xyz, z, y, x] carries each node in some time, by Runge-Kutta steps of dx/dt = v(x)."""
    rates = [np.abs(np.diff(velocity, axis=3 - k)).max(initial=0) / control_grid.spacing[k] for k in range(3)]
    steps = int(np.ceil(abs(duration) * max(rates) / STRAIN_A_STEP).clip(1, MOST_STEPS))
    x = nodes = control_grid.points().reshape(-1, 3)
    for _ in range(steps):
        h = duration / steps
        k1 = interpolate(velocity, control_grid, x)
        k2 = interpolate(velocity, control_grid, x + h / 2 * k1)
        k3 = interpolate(velocity, control_grid, x + h * (2 * k2 - k1))
        x = x + h / 6 * (k1 + 4 * k2 + k3)
    return (x - nodes).T.reshape(velocity.shape).astype(np.float32)


def motion_of_flow(velocity: Array, control_grid: Grid, clock: Array, region: Array, tolerance: float) -> Motion:
    """The motion in which matter follows a velocity [xyz, z, y, x], in mm per unit of `clock` [frame].

    The reference state is that at clock 0. On the nodes `region` [z, y, x] it holds to `tolerance` mm.
    """
    return _polynomial(
        lambda frame: carried(velocity, control_grid, -clock[frame]), control_grid, clock, region, tolerance
    )


def velocity_of(motion: Motion, clock: Array) -> Array:
    """v = −∂u/∂t at clock 0, [xyz, z, y, x] on the motion's control grid."""
    before, after = np.clip(np.searchsorted(clock, 0) + np.array([-1, 1]), 0, len(clock) - 1)
    return (nodal_field(motion, before) - nodal_field(motion, after)) / np.float32(clock[after] - clock[before])


def rebased(motion: Motion, state: Array, clock: Array, region: Array, tolerance: float) -> Motion:
    """The same motion, with the state of some amplitudes [mode] as its reference. See `motion_of_flow` for the rest."""
    control_grid, nodes = motion.control_grid, motion.control_grid.points().reshape(-1, 3)
    anchor = np.tensordot(state.astype(np.float32), motion.modes, 1)

    def field(frame: int) -> Array:
        found = invert(anchor, control_grid, nodes + nodal_field(motion, frame).reshape(3, -1).T, tolerance / 10)
        return (found - nodes).T.reshape(anchor.shape).astype(np.float32)

    return _polynomial(field, control_grid, clock, region, tolerance)


def in_powers(motion: Motion, clock: Array, count: int) -> Motion:
    """The nearest motion whose amplitudes span t, t², ... less their means, each with a root mean square of 1."""
    powers = (clock[:, None] / np.abs(clock).max()) ** np.arange(count + 1)
    amplitudes = np.linalg.qr(powers)[0][:, 1:] * np.sqrt(len(clock))
    mixing = amplitudes.T @ motion.amplitudes / len(clock)
    return Motion(motion.control_grid, np.tensordot(mixing, motion.modes, 1), amplitudes)


def _polynomial(
    field: Callable[[int], Array], control_grid: Grid, clock: Array, region: Array, tolerance: float
) -> Motion:
    """Interpolates field(frame) between the frames nearest to Chebyshev's points."""
    moments = clock[0] + np.ptp(clock) * np.sin(np.linspace(0, np.pi / 2, MOMENTS)) ** 2
    frames = np.unique(np.abs(clock - moments[:, None]).argmin(1))
    # SciPy finds its own barycentric weights in a random order, so their last bits differ between runs.
    gaps = np.subtract.outer(clock[frames], clock[frames]) + np.eye(len(frames))
    weights = BarycentricInterpolator(clock[frames], np.eye(len(frames)), wi=1 / gaps.prod(1))(clock)
    return principal_motion(control_grid, np.array(in_parallel(field, frames.tolist())), weights, tolerance, region)
