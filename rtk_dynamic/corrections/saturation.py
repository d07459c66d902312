"""Rays that saturate the panel. Their line integral is only known to lie between 0 and the panel's limit."""

from math import ceil, sqrt

import numpy as np

from rtk_dynamic.core.arrays import Array

from .defects import count_near

WATER, BODY_RADIUS = 0.019, 150  # per mm near 70 keV; and mm, chosen as a trunk's
ROUNDING = 1e-6  # of a line integral in single precision


def saturated_rays(integrals: Array, limit: float | None, among: Array | None = None) -> Array:
    """A mask of them, `among` those that a reader has marked. A panel that reaches beyond air loses nothing."""
    if limit is None or limit < 0:
        return np.zeros(integrals.shape, bool)
    within = integrals <= limit + ROUNDING
    return within if among is None else within & among


def fade_to_air(values: Array, clipped: Array, limit: float, pitch: float) -> None:
    """A first guess, in place, for a frame's clipped pixels of `pitch` mm: as at the edge of a water cylinder."""
    width = (limit / WATER) ** 2 / (8 * BODY_RADIUS)  # the depth at which the cylinder's chord reaches the limit
    for step in range(ceil(min(width / pitch, 64))):
        values[clipped] = limit * sqrt(max(1 - (step + 0.5) * pitch / width, 0))
        clipped = count_near(clipped) == 9
    values[clipped] = 0
