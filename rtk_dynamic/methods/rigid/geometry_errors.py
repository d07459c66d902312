"""Errors of the geometry that cast the same shadows as a rigid motion, and whether the poses are one of them.

A pose is what must be done to the source and the panel for the body to stand still. So a gantry that is elsewhere than
stated shows as poses, [view, (shift xyz, rotation vector × radius)] in mm, and no fit can tell the two apart.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.orbit import orbit_of, pixel_size
from rtk_dynamic.methods.pose_search import Doubt

from .gantry import gantry_of

# Shares of how much the poses change the views.
MOSTLY = 0.8  # an error must explain so much; an offset explains up to 0.72 of a steady drift through a whole turn
NAMED = 0.1  # and among several, each that adds so much is named; chosen
WHOLLY = 0.95  # the same within one direction, or in the views themselves; a ramp explains up to 0.75 of a single jump
HALF = 0.5  # the greater part; and a rival that leaves less than this of what another leaves is the better one
MOST_JUMPS = 12  # a body that jumps more often hardly rests; chosen


class GeometryError(NamedTuple):
    """A key of CAUSES, the `poses` [unknown, view, 6] for one unit of each unknown, and words for their values."""

    cause: str
    poses: Array
    words: Callable[..., str]


def geometry_errors(geometry: Geometry, radius: float) -> list[GeometryError]:
    """Those of a turn about the origin, for poses with a `radius` in mm. The sag comes last."""
    gantry, lines = gantry_of(geometry), orbit_of(geometry).across
    angles, axis, feed = gantry.angles, gantry.axis, abs(gantry.feed)
    step = np.degrees(np.ptp(angles)) / (len(angles) - 1)
    pitch = np.linalg.norm(geometry.column_step if lines == 2 else geometry.row_step, axis=1).mean()
    magnification = pitch / pixel_size(geometry)[lines - 1]

    def shifts(*vectors: Array) -> Array:
        return np.pad(vectors, ((0, 0), (0, 0), (0, 3)))

    def turns(vectors: Array) -> Array:
        """About the point of the axis that the beam has reached."""
        return np.hstack([np.cross(np.outer(gantry.heights, axis), vectors), radius * vectors])[None]

    errors = [
        GeometryError(
            "angles",
            turns(np.outer(angles, axis)),
            lambda more: f"an angular step of about {step * (1 + more):.4g}° instead of {step:.4g}°",
        ),
        GeometryError(
            "pitch",
            shifts(np.outer(gantry.heights, axis)),
            lambda more: f"a feed of about {feed * (1 + more):.4g} mm a turn instead of {feed:.4g} mm",
        ),
        GeometryError(
            "offset",
            shifts(gantry.across / magnification),
            lambda mm: f"about {mm:+.2g} mm more in the panel's offset",
        ),
        GeometryError(
            "tilt",
            turns(np.radians(gantry.normal)),
            lambda degrees: f"about {degrees:+.2g}° more in the in-plane angle",
        ),
        GeometryError(
            "tilt",
            turns(np.radians(gantry.across)),
            lambda degrees: f"about {degrees:+.2g}° more in the out-of-plane angle",
        ),
        # A sag across the axis is left out: to the views it is a body that stands elsewhere.
        GeometryError(
            "gantry",
            shifts(np.outer(np.cos(angles), axis), np.outer(np.sin(angles), axis)),
            lambda *mm: f"a gantry that sags by about ±{np.hypot(*mm):.2g} mm along the axis",
        ),
    ]
    return [error for error in errors if feed or error.cause != "pitch"]


def doubt_about(
    geometry: Geometry, radius: float, poses: Array, hessians: Array, misfit: float, tried: Callable[[Array], float]
) -> Doubt:
    """What else poses [view, 6] may be.

    They are compared by how they change the views, pᵀ H p with `hessians` [view, 6, 6], so that what a view is blind
    to does not count. `misfit` is what they leave of a view, on the same scale. `tried(other poses)` is the share
    of their gain that others reach with a volume of their own.
    """
    count = len(poses)
    moves = np.einsum("vi,vij,vj->v", np.diff(poses, axis=0), hessians[1:], np.diff(poses, axis=0))
    still = _at_rest(np.zeros(count, int))
    if (
        moves.sum() / 2 > HALF * _fitted(poses, hessians, [still])[1]
    ):  # for poses that are drawn anew in each view, it is all
        return Doubt("jitter", [])

    errors = geometry_errors(geometry, radius)
    stretches = np.append(0, np.cumsum(moves > misfit))
    jumping = _at_rest(stretches) if stretches[-1] <= MOST_JUMPS else still
    # A drift may have been found in a smaller body that is nearer to the source, which casts the same shadows.
    drifting = np.concatenate([np.arange(count)[:, None] * still, np.pad(geometry.source, ((0, 0), (0, 3)))[None]])
    named = _explanation(poses, hessians, still, errors, [drifting, jumping])
    if not named and stretches[-1]:
        named = _in_place_of_jumps(poses, hessians, still, errors, tried)
    # Real jumps must not hide an error between them that matters more than the misfit.
    if not named and _fitted(poses, hessians, [jumping])[1] > count * misfit:
        named = _explanation(poses, hessians, jumping, errors, [drifting])
    if named:
        words = " and ".join(words for _, words in named)
        return Doubt(named[0][0], [f"What follows the gantry in this motion would also come from {words}."])
    steady = (error for error in errors if error.cause in ("angles", "pitch"))
    parts = [_steady_part(poses, hessians, error, count * misfit) for error in steady]
    return Doubt(None, [f"A part of the motion cannot be told from {words}." for words in parts if words])


def _explanation(
    poses: Array, hessians: Array, rest: Array, errors: list[GeometryError], rivals: list[Array]
) -> list[tuple[str, str]]:
    """The causes and the words of the errors that explain the poses beyond `rest`, the largest first; or none.

    Errors can be put together into much of any slow motion, so none is named if real motions, the `rivals`, do better.
    """

    def left_by(*patterns: Array) -> float:
        return _fitted(poses, hessians, [rest, *patterns])[1]

    whole, without_sag = left_by(), left_by(*(error.poses for error in errors[:-1]))
    errors = errors[:-1] if without_sag <= (1 - MOSTLY) * whole else errors  # it has more freedom, so it comes last
    left = left_by(*(error.poses for error in errors))
    if left > (1 - MOSTLY) * whole or min(map(left_by, rivals)) < HALF * left:
        return []
    chosen: list[GeometryError] = []
    while not chosen or left_by(*(error.poses for error in chosen)) > left + NAMED * whole:
        others = [error for error in errors if not any(error is each for each in chosen)]
        chosen.append(min(others, key=lambda other: left_by(other.poses, *(error.poses for error in chosen))))
    values = _fitted(poses, hessians, [*(error.poses for error in chosen), rest])[0]
    each = np.split(values, np.cumsum([len(error.poses) for error in chosen]))
    return [(error.cause, error.words(*own)) for error, own in zip(chosen, each, strict=False)]


def _in_place_of_jumps(
    poses: Array, hessians: Array, still: Array, errors: list[GeometryError], tried: Callable[[Array], float]
) -> list[tuple[str, str]]:
    """The error that is most like the poses, as in `_explanation`, if it alone fits the views as well as they do.

    The prior likes jumps, and a distorted volume can take up an offset for half a turn. So the search may end with a
    jump every half turn, and only the views can tell.
    """
    fits = [_fitted(poses, hessians, [error.poses, still]) for error in errors]
    error, (values, _) = min(zip(errors, fits, strict=True), key=lambda pair: pair[1][1])
    own = values[: len(error.poses)]
    return [(error.cause, error.words(*own))] if tried(np.tensordot(own, error.poses, 1)) > WHOLLY else []


def _steady_part(poses: Array, hessians: Array, error: GeometryError, least: float) -> str | None:
    """Words for an error that keeps to one direction, if it explains the poses in that and changes the views by more
    than `least`. The body may move as it likes in the other directions."""
    direction = np.linalg.svd(error.poses[0], full_matrices=False)[2][0]
    along, rest = np.outer(direction, direction), np.tile(direction, (1, len(poses), 1))
    whole = _fitted(poses, along @ hessians @ along, [rest])[1]
    values, left = _fitted(poses, along @ hessians @ along, [error.poses, rest])
    return error.words(values[0]) if whole > least and left < (1 - WHOLLY) * whole else None


def _at_rest(stretches: Array) -> Array:
    """The poses [unknown, view, 6] of a body that is still within each stretch; `stretches` [view] numbers them."""
    within = stretches == np.unique(stretches)[:, None]
    return (within[:, None, :, None] * np.eye(6)[:, None]).reshape(-1, len(stretches), 6)


def _fitted(poses: Array, hessians: Array, patterns: list[Array]) -> tuple[Array, float]:
    """The multiples of patterns [unknown, view, 6] that leave the least Σ rᵀ H r of the poses, and that sum."""
    curvatures, directions = np.linalg.eigh(hessians)
    roots = directions * np.sqrt(curvatures.clip(0))[:, None]
    seen = np.einsum("pvi,vij->vjp", np.concatenate([poses[None], *patterns]), roots).reshape(poses.size, -1)
    values = np.linalg.lstsq(seen[:, 1:], seen[:, 0], rcond=None)[0]
    return values, float(np.sum((seen[:, 0] - seen[:, 1:] @ values) ** 2))
