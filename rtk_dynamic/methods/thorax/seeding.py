"""The time function that a further mode starts from."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.threads import in_parallel
from rtk_dynamic.estimation.misfit import Misfit
from rtk_dynamic.estimation.space_step import gradient_energy
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.motion.time_functions import standardised


def strongest_pattern(misfit: Misfit, volume: Array, motion: Motion, residual: Array, control_grid: Grid) -> Array:
    """The first principal component, in time, of the moves on a coarse control grid that each view's residual asks for.

    It is standardised and holds nothing of the motion's own amplitudes. Frames between the misfit's views, which must
    hold the first and the last, are interpolated.
    """
    projector, views, weighed = misfit.projector, misfit.views, misfit.weigh(residual)
    probe = Motion(control_grid, np.zeros((1, 3, *control_grid.shape)), np.ones((len(motion), 1)))

    def pull(place: int) -> Array:
        return projector.gradient(volume, probe, views[[place]], weighed[[place]])

    seen = gradient_energy(volume, projector.grid, control_grid)
    pulls = np.array(in_parallel(pull, range(len(views)))) / np.sqrt(seen + 0.1 * seen.mean() + 1e-30)
    pulls = pulls.reshape(len(views), -1).astype(float)
    known = np.linalg.qr(np.column_stack([np.ones(len(views)), motion.amplitudes[views]]))[0]
    pulls -= known @ (known.T @ pulls)
    pattern = eigh(pulls @ pulls.T, subset_by_index=[len(views) - 1] * 2)[1][:, 0]
    return standardised(CubicSpline(views, pattern)(np.arange(len(motion))))
