"""Redundancy weights: how much of the source's path each ray stands for in filtered back projection.

A short scan gets Parker-type weights (Parker 1982, doi:10.1118/1.595078): smooth, and adding up to 1 over conjugate
rays. They are a sin² window over the arc divided by its sum over both rays, not Parker's own formula, so that they suit
any arc. A full turn of a displaced detector gets Wang's weights, from `half_fan_weights`.
"""

from dataclasses import replace

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.orbit import FULL_TURN, Orbit

from .weights import half_fan_weights

# Both are chosen; no tuning is recorded.
SAME_ANGLE = 0.3  # of the mean gap: views that lie closer are repeats of one angle
TAPER = np.radians(30)  # over which the ends of a short scan fade in


def folded(orbit: Orbit) -> Orbit:
    """The orbit with repeats of one short scan laid over each other, where unwrapping has put them turns apart."""
    angles = np.sort(orbit.angles % (2 * np.pi))
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    if np.ptp(orbit.angles) < 2 * np.pi or gaps.max() < TAPER:
        return orbit
    middle = angles[gaps.argmax()] + gaps.max() / 2
    return replace(orbit, angles=(orbit.angles - middle) % (2 * np.pi))


def view_steps(values: Array, orbit: Orbit) -> Array:
    """Half the change of values [view] between each view's two neighbours in angle; the whole change at the ends.

    Views from the same angle share their step.
    """
    order = np.argsort(orbit.angles, kind="stable")
    gaps = np.diff(orbit.angles[order])
    place = np.empty(len(values), int)
    place[order] = np.append(0, np.cumsum(gaps > SAME_ANGLE * gaps.mean()))
    counts = np.bincount(place)
    return (np.gradient(np.bincount(place, values) / counts) / counts)[place]


def _ends(orbit: Orbit) -> tuple[float, float]:
    """The angles between which the views stand for the path, in radians."""
    rim = (view_steps(orbit.angles, orbit).sum() - np.ptp(orbit.angles)) / 2
    return orbit.angles.min() - rim, orbit.angles.max() + rim


def times_passed(orbit: Orbit) -> Array:
    """How often the gantry passes the angle of each view."""
    first, last = _ends(orbit)
    return np.floor((last - orbit.angles) / (2 * np.pi)) + np.floor((orbit.angles - first) / (2 * np.pi)) + 1


def redundancy_weights(geometry: Geometry, orbit: Orbit) -> Array:
    """Weights, shaped like `orbit.distances`, that add up to 1 over all the rays along one line."""
    angles, steps = orbit.angles, view_steps(orbit.angles, orbit)
    first, last = _ends(orbit)
    if orbit.arc < FULL_TURN:
        return _parker_weights(geometry, orbit, first, last)
    fractions = 1 / times_passed(orbit)
    if last - first < 2 * np.pi:  # the views at the ends stand in for the missing ones
        for end in (angles.argmin(), angles.argmax()):
            fractions[end] += (2 * np.pi - last + first) / 2 / max(steps[end], 1e-9)
    if orbit.overlap <= 0:  # no ray has a conjugate
        sides = np.ones(orbit.distances.shape)
    elif orbit.half_fan:
        sides = half_fan_weights(orbit)
    else:
        sides = np.full(orbit.distances.shape, 0.5)
    return fractions[:, None, None] * sides


def _parker_weights(geometry: Geometry, orbit: Orbit, first: float, last: float) -> Array:
    """For a short scan from the angle `first` to `last`, in radians."""
    angles = orbit.angles[:, None, None]

    def window(angle: Array) -> Array:
        along = (angle - first) % (2 * np.pi)
        return np.sin(np.pi / 2 * np.clip(np.minimum(along, last - first - along) / TAPER, 0, 1)) ** 2

    radii = np.linalg.norm(np.cross(geometry.source, orbit.axis), axis=1)[:, None, None]
    fan = np.zeros_like(orbit.distances) if geometry.parallel else np.arcsin(np.clip(orbit.distances / radii, -1, 1))
    own, conjugate = window(angles), window(angles + np.pi - 2 * fan)
    if orbit.half_fan:  # beyond the panel's short side there is no conjugate ray
        fade = np.clip((1 - np.abs(orbit.distances) / max(orbit.overlap, 1e-9)) * 2, 0, 1)
        short = orbit.distances * orbit.distances.mean((1, 2), keepdims=True) < 0
        own, conjugate = own * np.where(short, fade, 1), conjugate * np.where(short, 1, fade)
    return np.where(conjugate > 0, own / np.maximum(own + conjugate, 1e-30), 1)
