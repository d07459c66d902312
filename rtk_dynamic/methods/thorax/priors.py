"""How firmly a chest's motion is held, from how much the scan can tell of it."""

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid, resample
from rtk_dynamic.estimation.pdvc import Regularisation
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.motion.time_functions import period
from rtk_dynamic.reconstruction.metrics import soft_tissue

# All were tuned on the clinic cases of docs/accuracy.md.
MANY_BREATHS, STIFFEST_IF_FEW = 20, 4  # with fewer breaths the prior stiffens, up to this factor
USUAL_SIZE, STIFFEST_IF_SMALL = 0.44, 8  # coarsest voxels: the `size_of` a usual breath; likewise
SLOW_DAMPING = 0.04  # for each unit by which that factor exceeds 1


def prior_for(motion: Motion, volume: Array, grid: Grid, coarsest: float) -> Regularisation:
    """For a volume that is unknown too. `coarsest` is the first level's voxel in mm.

    With few breaths each depth is seen from few directions. A prior's variance should also be that of the motion, so a
    small one is held more firmly. Either way, the volume's errors would else pass for motion.
    """
    few = np.clip(MANY_BREATHS * period(motion.amplitudes[:, 0]) / len(motion), 1, STIFFEST_IF_FEW)
    size = size_of(motion, volume, grid)
    small = np.clip((USUAL_SIZE * coarsest / size) ** 2, 1, STIFFEST_IF_SMALL) if size else 1
    return Regularisation(
        stiffness=Regularisation.stiffness * float(max(few, small)),
        slow_damping=SLOW_DAMPING * float(small - 1),
        quick_further_modes=True,
    )


def size_of(motion: Motion, volume: Array, grid: Grid) -> float:
    """The root mean square in mm of the first mode's motion, which a tenth of the matter exceeds."""
    matter = resample(volume, grid, motion.control_grid) > 0.15 * soft_tissue(volume)
    return float(np.percentile(np.linalg.norm(motion.modes[0], axis=0)[matter], 90)) if matter.any() else 0.0
