"""A shift of the whole patient, who settles or lies elsewhere after a cough: one vector times one course in time."""

from dataclasses import replace

import numpy as np

from rtk_dynamic.core.arrays import Array

from .model import Motion, with_modes

SHIFT = "shift"  # the name of its mode, which is the last


def without_shift(motion: Motion) -> Motion:
    return with_modes(motion, [j for j, name in enumerate(motion.names) if name != SHIFT])


def with_shift(motion: Motion, vector: Array, course: Array, mobility: Array) -> Motion:
    """u gains `vector` [xyz] in mm × `course` [frame] from 0 to 1, times a `mobility` [z, y, x] on the control grid."""
    motion = without_shift(motion)
    if not vector.any():
        return motion
    return replace(
        motion,
        modes=np.concatenate([motion.modes, np.multiply.outer(course.std() * vector, mobility)[None]]),
        amplitudes=np.column_stack([motion.amplitudes, (course - course.mean()) / course.std()]),
        names=(*motion.names, SHIFT),
    )


def shift_of(motion: Motion, clock: Array) -> tuple[Array, Array]:
    """The vector and the course of `with_shift`. Without a shift, they are 0 and a steady drift."""
    if SHIFT not in motion.names:
        return np.zeros(3), (clock - clock[0]) / np.ptp(clock)
    mode, amplitude = motion.modes[-1].reshape(3, -1), motion.amplitudes[:, -1]
    vector = mode[:, np.linalg.norm(mode, axis=0).argmax()] * np.ptp(amplitude)
    return vector, (amplitude - amplitude.min()) / np.ptp(amplitude)
