"""The drift along the sweep that mimics a change of height (Barbieri et al. 2024, section 5).

A piece that lies h higher and shifts by h × the ray slope in each view gives the same projections. Poses are [view,
piece, unknown], with the two shifts in the plane first, and `ray_slopes` are those of `Sweep`.
"""

import numpy as np

from rtk_dynamic.core.arrays import Array

# Both are chosen, not tuned.
OFF_CENTRE = 0.1  # of a layer's thickness: how far the middle of its texture may lie from its own middle
SURE = 20  # the odds above which the order of two layers is not doubted


def mimicked_heights(poses: Array, ray_slopes: Array) -> Array:
    """For each piece, the h in mm whose drift is nearest to its shifts."""
    pattern = ray_slopes - ray_slopes.mean(0)
    return np.einsum("vpa,va->p", poses[..., :2], pattern) / np.square(pattern).sum()


def without_drift(poses: Array, ray_slopes: Array, kept: Array | float = 0.0) -> Array:
    """The poses with only the fraction `kept` of each piece's drift."""
    rest = poses.copy()
    rest[..., :2] -= ((1 - kept) * mimicked_heights(poses, ray_slopes))[:, None] * (ray_slopes - ray_slopes.mean(0))[
        :, None
    ]
    return rest


def reordered(poses: Array, order: Array, ray_slopes: Array, thickness: float) -> Array:
    """The poses that give the same projections once layer order[k] lies in place k. Each is `thickness` mm thick."""
    ordered = poses[:, order]
    ordered[..., :2] += (
        thickness * (order - np.arange(len(order)))[:, None] * (ray_slopes - ray_slopes.mean(0))[:, None]
    )
    return ordered


def in_likeliest_order(poses: Array, ray_slopes: Array, thickness: float) -> Array:
    """The layers in the order that needs the least drift."""
    order = np.argsort(thickness * np.arange(poses.shape[1]) + mimicked_heights(poses, ray_slopes))
    return reordered(poses, order, ray_slopes, thickness)


def credible_fraction(poses: Array, ray_slopes: Array, thickness: float) -> Array:
    """How much to keep of each drift that was found by centring the piece's texture in a layer `thickness` mm thick.

    Two guesses are weighed by their variances: that the texture is centred, and that the drift is no larger than the
    rest of the piece's motion makes likely. So what hardly moves otherwise gets no drift.
    """
    shifts = without_drift(poses, ray_slopes)[..., :2]
    by_chance = shifts.var(0, ddof=1).mean(1) / np.square(ray_slopes - ray_slopes.mean(0)).sum()
    return by_chance / (by_chance + (OFF_CENTRE * thickness) ** 2)


def doubtful_neighbours(poses: Array, ray_slopes: Array, thickness: float) -> Array:
    """The layers that may as well lie above the next one. Changing places costs both a drift of `thickness` mm.

    The odds are those of normal drifts that are as large as the rest of the motion along the sweep makes likely, and
    of textures that lie off their layers' centres.
    """
    pattern = ray_slopes - ray_slopes.mean(0)
    along = without_drift(poses, ray_slopes)[..., :2] @ np.linalg.svd(pattern)[2][0]
    by_chance = along.var(0, ddof=2).mean() / np.square(pattern).sum()
    # The poses hold only the credible fraction of the drift that was seen.
    seen = mimicked_heights(poses, ray_slopes) / np.maximum(credible_fraction(poses, ray_slopes, thickness), 0.3)
    gaps = thickness + np.diff(seen)
    return np.flatnonzero(gaps * thickness < np.log(SURE) * (by_chance + (OFF_CENTRE * thickness) ** 2))
