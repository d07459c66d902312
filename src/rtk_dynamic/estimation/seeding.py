"""The time function that a further mode starts from."""

import numpy as np
from scipy.linalg import eigh

from ..arrays import Array
from ..grid import Grid
from ..motion.model import Motion
from ..motion.time_functions import standardised
from .misfit import Misfit
from .space_step import texture


def strongest_pattern(misfit: Misfit, volume: Array, motion: Motion, lattice: Grid) -> Array:
    """The first principal component, in time, of the moves on a coarse lattice that each view's residual asks for.

    It is standardised and holds nothing of the motion's own amplitudes. The misfit must hold all views.
    """
    projector, weighed = misfit.projector, misfit.weigh(misfit.residual(volume, motion))
    probe = Motion(lattice, np.zeros((1, 3, *lattice.shape)), np.ones((len(motion), 1)))
    pulls = np.array([projector.gradient(volume, probe, view, weighed[view]) for view in misfit.views[:, None]])
    seen = texture(volume, projector.grid, lattice)
    pulls = (pulls / np.sqrt(seen + 0.1 * seen.mean() + 1e-30)).reshape(len(motion), -1).astype(float)
    known = np.linalg.qr(np.column_stack([np.ones(len(motion)), motion.amplitudes]))[0]
    pulls -= known @ (known.T @ pulls)
    return standardised(eigh(pulls @ pulls.T, subset_by_index=[len(motion) - 1] * 2)[1][:, 0])
