"""Small scans of the ellipsoid thorax, whose projections are a closed form, and how far an answer is from the truth."""

from functools import cache

import numpy as np

from rtk_dynamic import Grid, reconstruct, rms
from rtk_dynamic.phantoms.thorax import Thorax, full_turn, irregular_breathing

VIEWS, PIXELS = 96, (44, 56)
GRID = Grid((44, 32, 48), 8)
LUNGS = (np.abs(GRID.points()) < [135, 80, 90]).all(-1)
QUICK = {"spacing": 8, "size": GRID.size, "quality": "fast"}


@cache
def chest(depth=1.5, offset=0.0):
    """A scan of seven breaths and its truth. At the depth 0 nothing moves."""
    thorax = Thorax(depth * irregular_breathing(np.arange(VIEWS) * 0.3))
    return thorax.scan(full_turn(VIEWS, PIXELS, offset=offset)), thorax


@cache
def chest_result():
    return reconstruct(chest()[0], **QUICK)


def track_error(motion, thorax):
    """The mean miss of the landmarks, as a share of what it is when each stays at its mean position."""
    moved, missed = thorax.landmark_errors(motion)
    return missed / moved


def volume_error(volume, thorax, frame=0):
    """The RMS error in and around the lungs, as a share of soft tissue's attenuation."""
    return rms(volume - thorax.volume(frame, GRID, 3), LUNGS) / 0.019
