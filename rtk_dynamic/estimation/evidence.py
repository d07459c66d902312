"""Whether the projections support a motion."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.motion.model import Motion

from .misfit import Misfit

QUICK = 2.0  # views; tuned on the thorax cases of docs/accuracy.md, moving and still


def with_modes(motion: Motion, kept: list[int]) -> Motion:
    names = tuple(motion.names[j] for j in kept)
    return replace(motion, modes=motion.modes[kept], amplitudes=motion.amplitudes[:, kept], names=names)


def with_new_mode(motion: Motion, place: int, name: str, amplitude: Array) -> Motion:
    """A mode that does not move anything yet."""
    return replace(
        motion,
        modes=np.insert(motion.modes, place, 0, 0),
        amplitudes=np.insert(motion.amplitudes, place, amplitude, 1),
        names=(*motion.names[:place], name, *motion.names[place:]),
    )


class Gain(NamedTuple):
    """Fractions of the misfit that some modes explain; at 0 they explain nothing.

    `validation` is over views that the fit in space has not seen. `quick` is over what changes within a few views,
    which scatter and the volume's own errors hardly do.
    """

    validation: float
    quick: float


def variances(misfit: Misfit, validation: Array, volume: Array, motion: Motion) -> Array:
    """The two misfits that a `Gain` compares. The misfit must hold all views."""
    residual = misfit.residual(volume, motion)
    unseen, quick = replace(misfit, views=validation), replace(misfit, views_wide=QUICK)
    return np.array([unseen.variance(residual[validation]), quick.variance(residual)])


def gain_over(after: Array, *alternatives: Array) -> Gain:
    """The gain of some `variances` over the best of their alternatives."""
    return Gain(*(1 - after / np.min(alternatives, 0)).tolist())
