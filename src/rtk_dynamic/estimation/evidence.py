"""Whether the projections support a motion."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..motion.model import Motion
from .misfit import Misfit

QUICK = 2.0  # views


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
    """Shares of the misfit that some modes explain; at 0 they explain nothing.

    `held_back` is over views that the fit in space has not seen. `quick` is over what changes within a few views,
    which scatter and the volume's own errors hardly do.
    """

    held_back: float
    quick: float


def gains(misfit: Misfit, held_back: Array, volume: Array, motion: Motion, groups: list[list[int]]) -> list[Gain]:
    """For each group of modes, the gain when it joins the other modes. The misfit must hold all views."""
    unseen, quick = replace(misfit, views=held_back), replace(misfit, views_wide=QUICK)

    def variances(left_out: list[int]) -> Array:
        kept = with_modes(motion, [j for j in range(len(motion.modes)) if j not in left_out])
        residual = misfit.residual(volume, kept)
        return np.array([unseen.variance(residual[held_back]), quick.variance(residual)])

    after = variances([])
    return [Gain(*(1 - after / variances(group)).tolist()) for group in groups]
