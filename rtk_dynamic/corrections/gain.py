"""What changes all pixels of a frame alike: the panel's warming, and the output of each pulse."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from rtk_dynamic.core.arrays import Array

WARMING_SECONDS = 16.0  # the time constant of one Elekta panel: 88 frames at 5.5 a second (the citrus project)
# These two are chosen.
SLOWEST = 0.1  # the squared second difference, of a pattern of size 1, below which it is left to breathing and gantry
FEWEST_PIXELS = 16  # that are measured in three successive frames; fewer give no sure median


def warming(seconds: Array) -> Array:
    """How far the panel has warmed so long after the first frame, from 0 towards 1."""
    return -np.expm1(-seconds / WARMING_SECONDS)


def pulse_output(integrals: Array, measured: Array) -> Array:
    """ln of each pulse's output over that of its neighbours, from line integrals [frame, row, column].

    Anatomy changes some pixels between frames, and a pulse changes all, so it shows in the median of the second
    difference in time. `measured` marks the rays that count. The estimate shrinks where that median is unsure.
    """
    bends = np.diff(integrals, 2, 0).reshape(len(integrals) - 2, -1)
    usable = (measured[:-2] & measured[1:-1] & measured[2:]).reshape(bends.shape)
    medians, spreads = np.zeros((2, len(bends)))
    for frame in np.flatnonzero(usable.sum(1) >= FEWEST_PIXELS):
        low, medians[frame], high = np.percentile(bends[frame, usable[frame]], [40, 50, 60])
        spreads[frame] = high - low
    trust = max(1 - np.mean(spreads**2) / max(float(np.mean(medians**2)), 1e-12), 0)
    bend = sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(len(bends), len(integrals)))
    normal = sparse.csc_array(bend.T @ bend + SLOWEST * sparse.eye_array(len(integrals)))
    return -trust * spsolve(normal, bend.T @ medians)
