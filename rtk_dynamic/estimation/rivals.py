"""Breathing against the motions that a still patient can mimic.

A still object's views disagree in ways that a motion can lower. But errors of the geometry and the beam change slowly
as the gantry turns, those of sharp edges lie across the axis, and a shaking panel cannot be foreseen from one view to
the next. Only the patient moves quickly, smoothly and along the axis. So each rival is the motion without one of
these traits, and all are tried in views that the fit has not used.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from rtk_dynamic.core.arrays import Array, along
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.motion.model import Motion

from .misfit import Misfit

SLOW = 2.5  # cycles a turn; a gantry's sag and an oval body have one or two, and the briefest scans have four breaths


class Leads(NamedTuple):
    """Fractions of a validation view's misfit that each trait of a motion explains.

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


def leads_over_rivals(validation: Misfit, volume: Array, motion: Motion) -> Leads:
    orbit = orbit_of(validation.projector.geometry)
    axial = along(np.outer(orbit.axis, orbit.axis), motion.modes, 1)
    parted = replace(
        motion, modes=np.concatenate([axial, motion.modes - axial]), amplitudes=np.tile(motion.amplitudes, 2), names=()
    )
    fitted = motion.amplitudes
    foreseen, slow, none = from_neighbours(fitted), slow_part(fitted, orbit.arc), np.zeros_like(fitted)

    def misfits(along_axis: Array, across_axis: Array) -> Array:
        return misfit_by_view(validation, volume, replace(parted, amplitudes=np.hstack([along_axis, across_axis])))

    whole, only_slow = misfits(foreseen, foreseen), misfits(slow, slow)
    return Leads(
        axial=float(np.mean(1 - whole / misfits(slow, foreseen))),
        quick=float(np.median(1 - whole / only_slow)),
        slow=float(np.mean(1 - only_slow / misfits(none, none))),
        slow_axial=float(np.mean(1 - only_slow / misfits(none, slow))),
        unforeseen=float(np.mean(1 - misfits(fitted, fitted) / whole)),
    )


def misfit_by_view(misfit: Misfit, volume: Array, motion: Motion) -> Array:
    """Γ of each view, without the filter in time."""
    residual = misfit.residual(volume, motion)
    return np.maximum(np.sum(residual * misfit.weigh_in_space(residual), (1, 2), dtype=float), 1e-30)


def slow_part(amplitudes: Array, arc: float) -> Array:
    """What has at most SLOW cycles a turn, of amplitudes [frame, mode] over an arc in radians."""
    cosines = fft.dct(amplitudes, axis=0)
    cosines[round(SLOW * min(arc, 2 * np.pi) / np.pi) + 1 :] = 0
    return fft.idct(cosines, axis=0)


def from_neighbours(amplitudes: Array) -> Array:
    """Each frame's amplitudes [frame, mode] by the cubic through the two frames before it and the two after."""
    padded = np.pad(amplitudes, ((2, 2), (0, 0)), "reflect")
    return (4 * (padded[1:-3] + padded[3:-1]) - padded[:-4] - padded[4:]) / 6
