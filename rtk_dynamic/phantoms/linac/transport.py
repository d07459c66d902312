"""Monte Carlo transport through voxels, with forced detection: every collision is scored at points of the panel.

Lengths are in voxels, and voxel [z, y, x] fills the cube from (x, y, z) to (x + 1, y + 1, z + 1).
Densities are [z, y, x, tissue], in g/cm³ times the mm of a voxel.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.compiled import borrowing_kernel, kernel

from . import materials
from .materials import ELECTRON_KEV

Vector = tuple[float, float, float]

ANGLE_BINS = 256
LOWEST_KEV = 15.0
COLLISIONS = 24  # followed for each photon
DRAWS = 4  # random numbers for each collision: distance, process, deflection, azimuth
KEPT = 10  # collisions that are scored, for each ray to a target
GOLDEN = (np.sqrt(5) - 1) / 2


class Physics(NamedTuple):
    """Tables for each whole keV, per mm at 1 g/cm³. A channel is 2 × tissue + (0 for coherent, 1 for Compton)."""

    attenuation: Array  # [keV, tissue]
    scattering: Array  # [keV, bin of sin(θ/2), channel], per steradian
    cumulative: Array  # [keV, channel, bin of sin(θ/2)], up to each bin's end
    response: Array  # [keV]


@cache
def physics() -> Physics:
    kev = np.arange(142.0).clip(1)
    scattering = materials.scattering(kev, ANGLE_BINS).reshape(4, len(kev), ANGLE_BINS)
    cumulative = np.cumsum(scattering * materials.steradians(ANGLE_BINS), -1)
    tables = materials.tissue_attenuation(kev).T, scattering.transpose(1, 2, 0), cumulative.transpose(1, 0, 2)
    return Physics(*(np.ascontiguousarray(table) for table in (*tables, materials.panel_response(kev))))


@borrowing_kernel
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@borrowing_kernel
def _moved(point: Vector, direction: Vector, length: float) -> Vector:
    return point[0] + length * direction[0], point[1] + length * direction[1], point[2] + length * direction[2]


@borrowing_kernel
def _deflected(direction: Vector, cosine: float, azimuth: float) -> Vector:
    """The two normals are Duff's, which need no special case along an axis."""
    x, y, z = direction
    sign = 1.0 if z >= 0 else -1.0
    a, sine = -1 / (sign + z), np.sqrt(max(1 - cosine**2, 0.0))
    first, second = (1 + sign * a * x * x, sign * a * x * y, -sign * x), (a * x * y, sign + a * y * y, -y)
    ahead = cosine * x, cosine * y, cosine * z
    return _moved(_moved(ahead, first, sine * np.cos(azimuth)), second, sine * np.sin(azimuth))


@borrowing_kernel
def _steps(densities: Array, point: Vector, direction: Vector) -> tuple[float, float, int]:
    """Where a ray enters the volume, and the length and number of equal steps that take it through."""
    enter, leave = 0.0, np.inf
    for axis in range(3):
        # The margin keeps rounding from putting a step outside.
        low, high = (
            (1e-6 - point[axis]) / direction[axis],
            (densities.shape[2 - axis] - 1e-6 - point[axis]) / direction[axis],
        )
        enter, leave = max(enter, min(low, high)), min(leave, max(low, high))
    if not leave > enter:
        return 0.0, 0.0, 0
    count = int(leave - enter) + 1
    return enter, (leave - enter) / count, count


@borrowing_kernel
def _densities_at(densities: Array, point: Vector) -> tuple[float, float]:
    z, y, x = np.uint32(point[2]), np.uint32(point[1]), np.uint32(point[0])
    return densities[z, y, x, 0], densities[z, y, x, 1]


@borrowing_kernel
def _paths(densities: Array, point: Vector, direction: Vector) -> tuple[float, float]:
    """The line integrals of water and of mineral from a point onwards."""
    enter, step, count = _steps(densities, point, direction)
    point, water, mineral = _moved(point, direction, enter + step / 2), 0.0, 0.0
    for _ in range(count):
        here = _densities_at(densities, point)
        point, water, mineral = _moved(point, direction, step), water + here[0], mineral + here[1]
    return water * step, mineral * step


@borrowing_kernel
def _flight(
    densities: Array, point: Vector, direction: Vector, of_water: float, of_mineral: float, depth: float
) -> tuple[Vector, float, float]:
    """The point at an optical depth along a ray, and the water and mineral there: none if the photon escapes."""
    enter, step, count = _steps(densities, point, direction)
    for n in range(count):
        water, mineral = _densities_at(densities, _moved(point, direction, enter + (n + 0.5) * step))
        attenuation = of_water * water + of_mineral * mineral
        if depth < attenuation * step:
            return _moved(point, direction, enter + n * step + depth / attenuation), water, mineral
        depth -= attenuation * step
    return point, 0.0, 0.0


@borrowing_kernel
def _towards(point: Vector, target: Array) -> tuple[Vector, float]:
    """The direction, and one over the distance."""
    gap = _moved((target[0], target[1], target[2]), point, -1.0)
    inverse_distance = 1 / np.sqrt(_dot(gap, gap))
    return _moved((0.0, 0.0, 0.0), gap, inverse_distance), inverse_distance


@borrowing_kernel
def _transmission(tables: Physics, kev: float, paths: tuple[float, float]) -> float:
    energy = int(kev + 0.5)
    return np.exp(-tables.attenuation[energy, 0] * paths[0] - tables.attenuation[energy, 1] * paths[1])


@borrowing_kernel
def _scattered(
    tables: Physics, direction: Vector, kev: float, water: float, mineral: float, draws: Array
) -> tuple[Vector, float, float]:
    """A photon's direction and energy after a collision, and the attenuation that is not absorption."""
    cumulative = tables.cumulative[int(kev + 0.5)]
    totals = cumulative[:, -1]
    probabilities = water * totals[0], water * totals[1], mineral * totals[2], mineral * totals[3]
    channel, left = 0, draws[1] * sum(probabilities)
    while channel < 3 and left >= probabilities[channel]:
        channel, left = channel + 1, left - probabilities[channel]
    angle_bin = np.searchsorted(cumulative[channel], draws[2] * totals[channel])
    one_minus_cosine = 2 * ((angle_bin + 0.5) / ANGLE_BINS) ** 2
    if channel % 2 == 1:  # only Compton scattering takes energy
        kev /= 1 + kev / ELECTRON_KEV * one_minus_cosine
    return _deflected(direction, 1 - one_minus_cosine, 2 * np.pi * draws[3]), kev, sum(probabilities)


@kernel
def collide(
    densities: Array, tables: Physics, source: Vector, directions: Array, energies: Array, weights: Array, draws: Array
) -> Array:
    """Follow photons with draws [photon, collision, DRAWS] in [0, 1). None is absorbed; its weight falls instead.

    Each collision gives a row: its point, the photon's direction and keV before it, and the weights of the cross
    sections of water and of mineral.
    """
    collisions, count = np.empty((len(weights) * draws.shape[1], 9), np.float32), 0
    for photon in range(len(weights)):
        point, direction = source, (directions[photon, 0], directions[photon, 1], directions[photon, 2])
        kev, weight = energies[photon], weights[photon]
        for order in range(draws.shape[1]):
            of_water, of_mineral = tables.attenuation[int(kev + 0.5)]
            if order == 0:
                # Force the first collision, and draw it deep: it is the far side of the body that the panel sees.
                reach = 1 - np.sqrt(_transmission(tables, kev, _paths(densities, point, direction)))
                depth = -2 * np.log1p(-draws[photon, 0, 0] * reach)
                weight *= 2 * reach * np.exp(-depth / 2)
            else:
                depth = -np.log1p(-draws[photon, order, 0])
            point, water, mineral = _flight(densities, point, direction, of_water, of_mineral, depth)
            if water + mineral == 0 or kev < LOWEST_KEV:
                break
            weight /= of_water * water + of_mineral * mineral
            collisions[count] = (*point, *direction, kev, weight * water, weight * mineral)
            direction, kev, scattering = _scattered(tables, direction, kev, water, mineral, draws[photon, order])
            weight, count = weight * scattering, count + 1
    return collisions[:count]


@kernel
def escape_estimates(densities: Array, tables: Physics, collisions: Array, target: Array) -> Array:
    """A cautious estimate of the fraction of each collision's scatter that leaves the body towards the panel."""
    escapes = np.empty(len(collisions))
    for n in range(len(collisions)):
        point = collisions[n, 0], collisions[n, 1], collisions[n, 2]
        paths = _paths(densities, point, _towards(point, target)[0])
        escapes[n] = 0.02 + np.sqrt(_transmission(tables, collisions[n, 6], paths))
    return escapes


@kernel
def forced_detection(
    densities: Array, tables: Physics, collisions: Array, importance: Array, targets: Array, normal: Vector
) -> Array:
    """The keV that collisions leave in a voxel's face of the panel, at each of the targets [target, xyz].

    A ray is traced with a probability of its collision's `importance` times what it sends per steradian, and then
    stands for those left out. So the time goes to the forward peak of coherent scatter, where the noise would come
    from.
    """
    signal, accumulated = np.zeros(len(targets)), np.arange(len(targets)) * GOLDEN % 1
    for c in range(len(collisions)):
        x, y, z, u, v, w, kev, water, mineral = collisions[c]
        point, direction, energy = (x, y, z), (u, v, w), int(kev + 0.5)
        scattering = tables.scattering[energy]
        for n in range(len(targets)):
            out, inverse_distance = _towards(point, targets[n])
            one_minus_cosine = max(1 - _dot(direction, out), 0.0)
            angle = min(int(np.sqrt(one_minus_cosine / 2) * ANGLE_BINS), ANGLE_BINS - 1)
            coherent = water * scattering[angle, 0] + mineral * scattering[angle, 2]
            compton = water * scattering[angle, 1] + mineral * scattering[angle, 3]
            probability = min(importance[c] * (coherent + compton), 1.0)
            accumulated[n] += probability
            if accumulated[n] >= 1:
                accumulated[n] -= 1
                paths, after = _paths(densities, point, out), kev / (1 + kev / ELECTRON_KEV * one_minus_cosine)
                arriving = coherent * _transmission(tables, kev, paths) * tables.response[energy]
                arriving += compton * _transmission(tables, after, paths) * tables.response[int(after + 0.5)]
                signal[n] += arriving * max(_dot(out, normal), 0.0) * inverse_distance**2 / probability
    return signal


def detect(densities: Array, collisions: Array, targets: Array, normal: Vector, rays: int) -> Array:
    """What `forced_detection` gives, from about `rays` rays to each target."""
    tables = physics()
    escapes = escape_estimates(densities, tables, collisions, targets.mean(0))
    contributions = escapes * (collisions[:, 7:] * tables.attenuation[np.rint(collisions[:, 6]).astype(int)]).sum(1)
    if not contributions.any():
        return np.zeros(len(targets))
    # Russian roulette: faint collisions are dropped first, and those that stay weigh more.
    probabilities = np.minimum(KEPT * rays * contributions / contributions.sum(), 1)
    kept = np.diff(np.floor(np.cumsum(probabilities) + 0.5), prepend=0) > 0
    collisions = collisions[kept]
    collisions[:, 7:] /= probabilities[kept, None]
    return forced_detection(
        densities, tables, collisions, 4 * np.pi * rays * escapes[kept] / contributions.sum(), targets, normal
    )
