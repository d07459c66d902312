"""What a chest's motion has to show against its rivals."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from rtk_dynamic.anatomy.anchors import inside_of
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid, resample
from rtk_dynamic.estimation.validation import Leads
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.pipeline.verdict import NO_MOTION, Support, Verdict, verdict_on

# Limits on `Leads`, chosen with the first 12 seeds of data_recipes/still_and_moving.py in view. There the axial lead of
# a still scan stayed below 0.016, and that of a 3 mm breath above 0.08.
SOME_AXIAL, CLEAR_AXIAL = 0.02, 0.04
SOME_QUICK, CLEAR_QUICK = 0.35, 0.6  # for a motion across the axis, or in one slice
SLOW_AXIAL = 0.3  # for one slow breath, or the end of a breath-hold
NO_LEAD = 0.01  # if no trait explains more, the mismatch lies in a few views, which see an edge end on
SOME_LEAD = 0.02  # a trait that explains as much is named even if the motion as a whole explains next to nothing
MOST = 0.6  # of the mismatch; what the user expects may be slow and across the axis, if it explains that much
SETTLING = 2  # the first level that only refines; by how much the motion still changes from there on is its spread
UNSETTLED = 0.125  # of the coarsest voxel, or 1 mm for a patient: a larger spread leaves the paths in doubt


def support_of(explained: float, leads: Leads, informed: bool) -> Support:
    """A search is `informed` by a known volume, or by the user's own functions of space or time."""
    outcome: Literal["clear", "narrow", "lost"]
    if leads.axial > CLEAR_AXIAL or leads.quick > CLEAR_QUICK:
        outcome = "clear"
    elif (
        leads.axial > SOME_AXIAL
        or leads.quick > SOME_QUICK
        or leads.slow_axial > SLOW_AXIAL
        or (informed and explained > MOST)
    ):
        outcome = "narrow"
    else:
        outcome = "lost"
    shares = {"gantry": leads.slow, "jitter": leads.unforeseen, "edges": max(leads.quick, NO_LEAD)}
    cause = max(shares, key=shares.__getitem__)
    disagree = outcome != "lost" or explained >= NO_MOTION or shares[cause] >= SOME_LEAD
    return Support(explained, outcome, cause if disagree else None)


def doubted(verdict: Verdict, spread: float, shift_errors: Sequence[float], coarsest: float) -> Verdict:
    """The verdict, if no paths that lie far from these fit nearly as well. Lengths are in mm."""
    spreads = {"unsettled": spread, "gantry": float(np.linalg.norm(shift_errors))}
    cause = max(spreads, key=spreads.__getitem__)
    if verdict["motion"] != "found" or spreads[cause] <= UNSETTLED * coarsest:
        return verdict
    return verdict_on(Support(verdict["explained"], "narrow", cause))


def mean_distance(first: Motion, second: Motion, volume: Array, grid: Grid, axis: int) -> float:
    """Between two motions in mm, over the frames and the inside of a body that lies along the `axis`."""
    nodes = second.control_grid
    inside = inside_of(resample(volume, grid, nodes), nodes, axis) > 0.5
    if not inside.any():
        return 0.0
    stride = max(int(inside.sum()) // 2000, 1)  # a mean needs no more points
    one, other = (
        np.tensordot(each.amplitudes, resample(each.modes, each.control_grid, nodes)[..., inside][..., ::stride], 1)
        for each in (first, second)
    )
    return float(np.linalg.norm(one - other, axis=1).mean())
