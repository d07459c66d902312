"""Cutting an acquisition into scans that can each be reconstructed."""

from itertools import pairwise

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.orbit import FULL_TURN, Orbit

# All are chosen; no tuning is recorded.
JUMP, UNUSUAL = np.radians(20), 5  # a step that is longer than this, and than so many usual steps, starts a new sweep
RETREAT = np.radians(5)  # and so does turning back by this much
HALF_TURN = np.radians(175)  # the shortest sweep that is a scan


def successive_scans(geometry: Geometry, orbit: Orbit) -> list[Array]:
    """The frame numbers of each whole scan, in order.

    A scan is half a turn of a centred parallel beam, and else a full turn. A gantry that jumps back or reverses sooner
    makes one scan of each sweep, if that covers half a turn. What is left over at the end of a sweep is in no scan.
    """
    span = np.pi if geometry.parallel and not orbit.half_fan else 2 * np.pi
    scans = []
    for views in sweeps(orbit.angles):
        if len(views) < 2:
            continue
        turned = np.abs(orbit.angles[views] - orbit.angles[views[0]])
        step = turned.max() / (len(views) - 1)
        whole = int((turned.max() + step) / span + 1 - FULL_TURN / (2 * np.pi))
        scans += [views[(turned + step / 2) // span == k] for k in range(whole)]
        if not whole and turned.max() + step >= HALF_TURN:
            scans.append(views)
    return scans


def sweeps(angles: Array) -> list[Array]:
    """The runs of frames in which the gantry turns steadily one way."""
    steps = np.abs(np.diff(angles))
    jumps = steps > max(JUMP, UNUSUAL * np.median(steps))
    starts, farthest = [0], 0
    for view in range(1, len(angles)):
        reach = angles[farthest] - angles[starts[-1]]
        if jumps[view - 1]:
            starts.append(view)
            farthest = view
        elif abs(reach) > RETREAT and (angles[farthest] - angles[view]) * np.sign(reach) > RETREAT:
            starts.append(farthest + 1)
            farthest = view
        elif abs(angles[view] - angles[starts[-1]]) > abs(reach):
            farthest = view
    return [np.arange(first, end) for first, end in pairwise([*starts, len(angles)])]
