"""How firmly a chest's motion is held, from how much the scan can tell of it."""

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid, resample
from rtk_dynamic.core.orbit import Orbit
from rtk_dynamic.estimation.pdvc import MotionPrior
from rtk_dynamic.estimation.priors import Rhythm
from rtk_dynamic.estimation.validation import slow_cycles
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.motion.shift import without_shift
from rtk_dynamic.motion.time_functions import period
from rtk_dynamic.reconstruction.metrics import soft_tissue

from .options import HEART, RELAXED, ThoraxOptions

# All were tuned on the cohort of docs/accuracy.md.
STIFFNESS = 1e-3  # of the first mode, per mm³; mode j, counted from 1, gets j times as much, and the heart as much
MANY_BREATHS, STIFFEST_IF_FEW = 20, 4  # with fewer breaths the prior stiffens, up to this factor
USUAL_SIZE, STIFFEST_IF_SMALL = 0.44, 8  # coarsest voxels: the `size_of` a usual breath; likewise
SMOOTHNESS = 0.06  # of a breath
LAGGING, OWN = (
    100.0,
    15.0,
)  # the `tie` of the second mode and of later ones; it carries them through views that are blind
UNLIKELY = 100.0  # the cost of what is too slow for a heart
HEARTBEATS = 2.5  # in a breath, at least
SLOW_SMALL = 10.0  # the cost of a small breath's slow part, for each unit by which its factor exceeds 1


def prior_for(
    motion: Motion, volume: Array, grid: Grid, orbit: Orbit, coarsest: float, options: ThoraxOptions
) -> MotionPrior:
    """`coarsest` is the first level's voxel in mm.

    With few breaths each depth is seen from few directions. A prior's variance should also be that of the motion, so a
    small one is held more firmly. Either way, an unknown volume's errors would else pass for motion.
    """
    few, small, known = 1.0, 1.0, options.reference is not None
    if not known:
        few = np.clip(MANY_BREATHS * period(motion.amplitudes[:, 0]) / len(motion), 1, STIFFEST_IF_FEW)
        size = size_of(motion, volume, grid)
        small = np.clip((USUAL_SIZE * coarsest / size) ** 2, 1, STIFFEST_IF_SMALL) if size else 1
    first = STIFFNESS * few * small
    names = without_shift(motion).names
    stiffness = [first * (1 if name == HEART else j) for j, name in enumerate(names, 1)]
    rhythms = [rhythm_of(name, motion, orbit, SLOW_SMALL * (small - 1)) for name in names if name in RELAXED]
    return MotionPrior(stiffness, rhythms, not known, options.regularisation)


def rhythm_of(name: str, motion: Motion, orbit: Orbit, slow_cost: float = 0.0) -> Rhythm:
    """Of a relaxed mode. `slow_cost` is the breathing's."""
    breath = period(motion.amplitudes[:, 0])
    if name == HEART:
        return Rhythm(slow_cycles=min(HEARTBEATS / breath, 0.25) * len(motion), slow_cost=UNLIKELY)
    if name == RELAXED[0]:
        return Rhythm(SMOOTHNESS * breath, 0, slow_cycles(orbit), slow_cost)
    tie = LAGGING if name == RELAXED[1] else OWN
    return Rhythm(SMOOTHNESS * breath, tie, slow_cycles(orbit), tie)


def size_of(motion: Motion, volume: Array, grid: Grid) -> float:
    """The root mean square in mm of the first mode's motion, which a tenth of the matter exceeds."""
    matter = resample(volume, grid, motion.control_grid) > 0.15 * soft_tissue(volume)
    return float(np.percentile(np.linalg.norm(motion.modes[0], axis=0)[matter], 90)) if matter.any() else 0.0
