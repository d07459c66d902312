"""The breathing signal, from the projections alone."""

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.estimation.misfit import Misfit
from rtk_dynamic.estimation.time_step import time_step
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.motion.time_functions import standardised


def breathing_signal(misfit: Misfit, volume: Array, axis: Array) -> Array:
    """The shift along the unit `axis` that best aligns a blurred volume with each view, standardised."""
    shift = Motion(Grid(1, 1), axis.reshape(1, 3, 1, 1, 1), np.zeros((len(misfit.projections), 1)))
    shifts = time_step(misfit, volume, shift, 1, np.zeros(1), 0.01, 0)[:, 0]
    # What changes only with the gantry's angle is more likely the volume's error than breathing.
    return standardised(shifts - ndimage.gaussian_filter1d(shifts, len(shifts) / 12))
