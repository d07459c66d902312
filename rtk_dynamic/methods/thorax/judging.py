"""What a chest's motion has to show against its rivals."""

from typing import Literal

from rtk_dynamic.estimation.rivals import Leads
from rtk_dynamic.pipeline.verdict import Support

# Limits on `Leads`, chosen with the first 26 seeds of data_recipes/still_and_moving.py in view. There the axial lead of
# a still scan stayed below 0.003, and that of a 3 mm breath above 0.02.
SOME_AXIAL, CLEAR_AXIAL = 0.008, 0.02
SOME_QUICK, CLEAR_QUICK = 0.35, 0.6  # for a motion across the axis, or in one slice
SLOW_AXIAL = 0.3  # for one slow breath, or the end of a breath-hold
NO_LEAD = 0.01  # if no trait explains more, the mismatch lies in a few views, which see an edge end on
MOST = 0.6  # of the mismatch; what the user expects may be slow and across the axis, if it explains that much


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
    return Support(explained, outcome, max(shares, key=shares.__getitem__))
