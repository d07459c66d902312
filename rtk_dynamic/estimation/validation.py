"""The views that no fit sees, and what they say of a new freedom and of a motion.

A still object's views disagree in ways that a motion can lower. But errors of the geometry and the beam change slowly
as the gantry turns, those of sharp edges lie across the axis, and a shaking panel cannot be foreseen from one view to
the next. Only the patient moves quickly, smoothly and along the axis. So each rival of breathing is the motion without
one of these traits.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtk_dynamic.core.arrays import Array, along
from rtk_dynamic.core.orbit import Orbit, orbit_of
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.motion.time_functions import cosines

from .misfit import Misfit

HELD_OUT = 11  # one view in so many; a prime, so that no stride of a fit keeps in step with it
SECTORS = 10  # runs of views that count as independent, since each is longer than a breath
SURE = 2  # standard errors, by which a gain must exceed its price
SLOW = 2.5  # cycles a turn; a gantry's sag and an oval body have one or two, and the briefest scans have four breaths


class Views(NamedTuple):
    """The volume, the motion and the geometry are `fitted` in some views, and judged in those that are `held_out`."""

    fitted: Array
    held_out: Array


def parted(frames: int) -> Views:
    held_out = np.arange(HELD_OUT // 2, frames - 1, HELD_OUT)
    return Views(np.setdiff1d(np.arange(frames), held_out), held_out)


class Gain(NamedTuple):
    """The `fraction` of the held-out views' misfit that something explains, and its standard `error`."""

    fraction: float
    error: float

    def exceeds(self, cost: float, errors: float = SURE) -> bool:
        return self.fraction > cost + errors * self.error


def gain_between(before: Array, after: Array) -> Gain:
    """From two misfits in each view, as ratios, so that no few views decide. Neighbours share their errors."""
    gains = np.array([sector.mean() for sector in sectors_of(np.log(before / after))])
    error = gains.std(ddof=1) / np.sqrt(len(gains)) if len(gains) > 1 else np.inf
    left = np.exp(-gains.mean())
    return Gain(float(1 - left), float(left * error))


def sectors_of(values: Array) -> list[Array]:
    return np.array_split(values, min(SECTORS, len(values)))


class Leads(NamedTuple):
    """Fractions of a held-out view's misfit that each trait of a motion explains.

    Attributes:
        axial: What is quick, foreseen and along the axis; the mean over the views.
        quick: What is quick and foreseen, in any direction; the median, since an edge is seen edge on in few views.
        slow: What is slow; the mean.
        slow_axial: Of that, what is along the axis.
        unforeseen: What the neighbouring views do not predict; the mean.
    """

    axial: float
    quick: float
    slow: float
    slow_axial: float
    unforeseen: float


def leads_over_rivals(held_out: Misfit, volume: Array, motion: Motion) -> Leads:
    """For a motion whose amplitudes were fitted in all views."""
    orbit = orbit_of(held_out.projector.geometry)
    axial = along(np.outer(orbit.axis, orbit.axis), motion.modes, 1)
    split = replace(
        motion, modes=np.concatenate([axial, motion.modes - axial]), amplitudes=np.tile(motion.amplitudes, 2), names=()
    )
    fitted = motion.amplitudes
    foreseen, slow, none = from_neighbours(fitted), slow_part(fitted, orbit), np.zeros_like(fitted)

    def misfits(along_axis: Array, across_axis: Array) -> Array:
        rival = replace(split, amplitudes=np.hstack([along_axis, across_axis]))
        return held_out.by_view(held_out.residual(volume, rival))

    whole, only_slow = misfits(foreseen, foreseen), misfits(slow, slow)
    return Leads(
        axial=float(np.mean(1 - whole / misfits(slow, foreseen))),
        quick=float(np.median(1 - whole / only_slow)),
        slow=float(np.mean(1 - only_slow / misfits(none, none))),
        slow_axial=float(np.mean(1 - only_slow / misfits(none, slow))),
        unforeseen=float(np.mean(1 - misfits(fitted, fitted) / whole)),
    )


def slow_cycles(orbit: Orbit) -> float:
    """The most cycles in the whole scan of what follows the gantry."""
    return SLOW * orbit.arc / (2 * np.pi)


def slow_part(amplitudes: Array, orbit: Orbit) -> Array:
    """What has at most SLOW cycles a turn, of amplitudes [frame, mode]."""
    slow = cosines(np.arange(len(amplitudes)), slow_cycles(orbit))
    return slow @ np.linalg.lstsq(slow, amplitudes, None)[0]


def from_neighbours(amplitudes: Array) -> Array:
    """Each frame's amplitudes [frame, mode] by the cubic through the two frames before it and the two after."""
    padded = np.pad(amplitudes, ((2, 2), (0, 0)), "reflect")
    return (4 * (padded[1:-3] + padded[3:-1]) - padded[:-4] - padded[4:]) / 6
