"""The time function that a mode starts from. Like every fit, it takes nothing from the held-out views."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh, orth

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.core.threads import in_parallel
from rtk_dynamic.estimation.misfit import Misfit
from rtk_dynamic.estimation.priors import Rhythm
from rtk_dynamic.estimation.space_step import gradient_energy
from rtk_dynamic.estimation.time_step import normal_equations, sensitivities_of
from rtk_dynamic.estimation.validation import parted
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.motion.time_functions import cosines, standardised


def breathing_signal(misfit: Misfit, volume: Array, residual: Array, clock: Array) -> Array:
    """The shift along the axis that best aligns a blurred volume with each view, standardised."""
    axis, views = orbit_of(misfit.projector.geometry).axis, parted(len(clock)).fitted
    misfit, shift = replace(misfit, views=views), Motion(Grid(1, 1), axis.reshape(1, 3, 1, 1, 1), 0 * clock[:, None])
    curvatures, slopes = normal_equations(misfit, sensitivities_of(misfit, volume, shift, 1), residual[views])
    shifts = CubicSpline(clock[views], slopes.ravel() / (curvatures.ravel() + 0.01 * curvatures.mean() + 1e-30))(clock)
    # What changes only with the gantry's angle is more likely the volume's error than breathing.
    return standardised(shifts - ndimage.gaussian_filter1d(shifts, len(shifts) / 12))


def strongest_pattern(
    misfit: Misfit, volume: Array, motion: Motion, residual: Array, control_grid: Grid, rhythm: Rhythm, clock: Array
) -> Array:
    """The first principal component, in time, of the moves on a coarse control grid that each view's residual asks for.

    It is standardised, and holds nothing of the motion's own amplitudes or of what is slow for the `rhythm`.
    """
    projector, views, weighed = misfit.projector, parted(len(clock)).fitted, misfit.weigh(residual)
    probe = Motion(control_grid, np.zeros((1, 3, *control_grid.shape)), np.ones((len(motion), 1)))

    def pull(view: int) -> Array:
        return projector.gradient(volume, probe, np.array([view]), weighed[[view]])

    seen = gradient_energy(volume, projector.grid, control_grid)
    pulls = np.array(in_parallel(pull, views)) / np.sqrt(seen + 0.1 * seen.mean() + 1e-30)
    pulls = pulls.reshape(len(views), -1).astype(float)
    known = orth(np.column_stack([cosines(clock, rhythm.slow_cycles), motion.amplitudes])[views])
    pulls -= known @ (known.T @ pulls)
    pattern = eigh(pulls @ pulls.T, subset_by_index=[len(views) - 1] * 2)[1][:, 0]
    return standardised(CubicSpline(clock[views], pattern)(clock))
