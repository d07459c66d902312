"""Whether the projections support a motion."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..motion.model import Motion
from .misfit import Misfit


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


def gain(misfit: Misfit, volume: Array, motion: Motion, modes: list[int]) -> float:
    """The share of the misfit that goes when these modes join the others. At 0 they explain nothing."""
    others = with_modes(motion, [j for j in range(len(motion.modes)) if j not in modes])
    after, before = (misfit.variance(misfit.residual(volume, each)) for each in (motion, others))
    return float(1 - after / before)
