"""Following photons through the matter, and scoring what they send to the panel.

Absorption only lowers a photon's weight. Every collision scores what it is expected to send to the panel: Compton
scatter towards a few random points of it, and coherent scatter, which is peaked forwards, along one direction drawn
from its own distribution. The panel does not stop or return photons.
"""

from typing import NamedTuple

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.compiled import borrowing_kernel, inlined
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.grid import Grid

from .physics import ANGLES, BIN_KEV, COSINES, LOWEST_KEV, Physics, physics
from .vectors import Vector, all_within, cross, dot, less, moved, scaled, unit

ELECTRON_KEV = 511.0
# These are chosen. They trade the transport's noise against its time.
TARGETS = 3  # points of the panel at which each collision aims
FAINT = 0.3  # below this weight a photon plays Russian roulette
STEP = 1.5  # voxels between the samples of a ray to the panel


class Scene(NamedTuple):
    """In mm from the grid's corner: the source, the panel's corner, sides and far normal, a voxel, and the grid."""

    source: Vector
    corner: Vector
    down: Vector
    across: Vector
    normal: Vector
    voxel: Vector
    box: Vector
    area: float


def scattered_signal(
    matter: Array, grid: Grid, view: Geometry, fluence: Array, lit: Array, cells: int, count: int, seed: int
) -> Array:
    """The scatter's signal in `cells` × `cells` parts of the panel of a geometry with one view, [row, column].

    `matter` is the density of (water, bone), [z, y, x, 2] on `grid`. The tube lights the panel between the fractions
    `lit` [(rows, columns), (from, to)] of its sides, with `fluence` [strip, energy] in equal strips across the lit
    columns. The signal is in the units of `fluence @ panel_response()`, that of the beam alone on the central ray.
    """
    sides = np.array([view.row_step[0] * view.shape[0], view.column_step[0] * view.shape[1]])
    corner = view.first_pixel[0] - (view.row_step[0] + view.column_step[0]) / 2
    low = grid.bounds[0] - np.divide(grid.spacing, 2)
    normal = np.cross(*sides)
    area = np.linalg.norm(normal)
    normal *= np.sign(normal @ (corner - view.source[0])) / area
    places = view.source[0] - low, corner - low, *sides, normal, grid.spacing, np.multiply(grid.spacing, grid.size)
    scene = Scene(*(tuple(map(float, place)) for place in places), float(area))  # type: ignore[arg-type, call-arg]
    tally = np.zeros((cells, cells))
    fractions = np.cumsum(fluence) / fluence.sum()
    _follow_photons(matter, scene, lit, fractions, physics(), count, seed, tally)
    return tally * cells**2 * np.ptp(lit, axis=1).prod() * fluence.sum(1).mean() / count


@borrowing_kernel
def _follow_photons(
    matter: Array,
    scene: Scene,
    lit: Array,
    cumulative: Array,
    data: Physics,
    count: int,
    seed: int,
    tally: Array,
) -> None:
    """The source is sampled evenly: strips and energies by their `cumulative` sum, and rows by the golden ratio."""
    np.random.seed(seed)  # noqa: NPY002 (Numba's own generator, one for each thread)
    energies, drawn = len(data.total), 0
    strips = len(cumulative) // energies
    for photon in range(count):
        while drawn < len(cumulative) - 1 and cumulative[drawn] < (photon + 0.5) / count:
            drawn += 1
        row = lit[0, 0] + (lit[0, 1] - lit[0, 0]) * (photon * 0.6180339887 % 1)
        column = lit[1, 0] + (lit[1, 1] - lit[1, 0]) * (drawn // energies + _random(1.0)) / strips
        direction = unit(less(_on_panel(scene, row, column), scene.source))
        _follow(matter, scene, data, direction, LOWEST_KEV + BIN_KEV * (drawn % energies), tally)


@inlined
def _follow(matter: Array, scene: Scene, data: Physics, direction: Vector, energy: float, tally: Array) -> None:
    """One photon, from the source until it leaves the grid or loses at roulette."""
    point = moved(scene.source, direction, max(_entry(scene.source, direction, scene.box), 0.0) + 1e-3)
    if not all_within(point, scene.box):
        return
    weight = dot(direction, scene.normal) ** 3
    while True:
        e = _bin(energy)
        distance, water, bone = _flight(matter, scene, data, point, direction, e, -np.log(1 - _random(1.0)))
        if distance < 0:
            return
        point = moved(point, direction, distance)
        total = water * data.total[e, 0] + bone * data.total[e, 1]
        coherent = (water * data.coherent[e, 0] + bone * data.coherent[e, 1]) / total
        compton = (water * data.compton[e, 0] + bone * data.compton[e, 1]) / total
        _score_compton(matter, scene, data, point, direction, energy, weight * compton, tally)
        deflected = _turned(direction, data.coherent_cosines[e, int(_random(ANGLES))])
        _score_coherent(matter, scene, data, point, deflected, e, weight * coherent, tally)
        if _random(coherent + compton) < coherent:
            direction = deflected
        else:
            cosine = data.compton_cosines[e, int(_random(ANGLES))]
            direction, energy = _turned(direction, cosine), _compton_energy(energy, cosine)
        weight *= coherent + compton
        if weight < FAINT:
            if _random(2 * FAINT) >= weight:
                return
            weight = 2 * FAINT


@inlined
def _flight(
    matter: Array, scene: Scene, data: Physics, point: Vector, direction: Vector, e: int, depth: float
) -> tuple[float, float, float]:
    """The distance at which an optical depth is reached, or −1 if none is, and the (water, bone) there."""
    length, step = _exit(point, direction, scene.box), min(scene.voxel)
    x, y, z = _in_voxels(moved(point, direction, step / 2), scene)
    dx, dy, dz = _in_voxels(scaled(direction, step), scene)
    for done in range(int((length - 1e-3) / step + 0.5)):
        k, j, i = np.uint32(int(z)), np.uint32(int(y)), np.uint32(int(x))
        water, bone = matter[k, j, i, 0], matter[k, j, i, 1]
        thickness = step * (water * data.total[e, 0] + bone * data.total[e, 1])
        if depth < thickness:
            return min(step * (done + depth / thickness), length - 2e-3), water, bone
        depth, x, y, z = depth - thickness, x + dx, y + dy, z + dz
    return -1.0, 0.0, 0.0


@inlined
def _score_compton(
    matter: Array,
    scene: Scene,
    data: Physics,
    point: Vector,
    direction: Vector,
    energy: float,
    weight: float,
    tally: Array,
) -> None:
    for target in range(TARGETS):
        row, column = _random(1.0), (target + _random(1.0)) / TARGETS
        ray = less(_on_panel(scene, row, column), point)
        towards = unit(ray)
        cosine, facing = dot(towards, direction), dot(towards, scene.normal)
        if facing > 0:
            solid_angle = scene.area / TARGETS * facing / dot(ray, ray)
            chance = solid_angle * data.compton_density[_bin(energy), min(int((cosine + 1) / 2 * ANGLES), ANGLES - 1)]
            signal = _arriving(matter, scene, data, point, towards, _bin(_compton_energy(energy, cosine)))
            tally[int(row * len(tally)), min(int(column * len(tally)), len(tally) - 1)] += weight * chance * signal


@inlined
def _score_coherent(
    matter: Array, scene: Scene, data: Physics, point: Vector, towards: Vector, e: int, weight: float, tally: Array
) -> None:
    facing = dot(towards, scene.normal)
    if facing > 0:
        hit = less(moved(point, towards, dot(less(scene.corner, point), scene.normal) / facing), scene.corner)
        row = dot(hit, scene.down) / dot(scene.down, scene.down)
        column = dot(hit, scene.across) / dot(scene.across, scene.across)
        if 0 <= row < 1 and 0 <= column < 1:
            signal = _arriving(matter, scene, data, point, towards, e)
            tally[int(row * len(tally)), int(column * len(tally))] += weight * signal


@inlined
def _arriving(matter: Array, scene: Scene, data: Physics, point: Vector, towards: Vector, e: int) -> float:
    """The signal that a photon of one energy bin is expected to give, from a point on its way to the panel."""
    length, step = _exit(point, towards, scene.box), STEP * min(scene.voxel)
    first = _random(step)
    x, y, z = _in_voxels(moved(point, towards, first), scene)
    dx, dy, dz = _in_voxels(scaled(towards, step), scene)
    water = bone = np.float32(0)
    for _ in range(int((length - 1e-3 - first) / step + 1)):
        k, j, i = np.uint32(int(z)), np.uint32(int(y)), np.uint32(int(x))
        water += matter[k, j, i, 0]
        bone += matter[k, j, i, 1]
        x, y, z = x + dx, y + dy, z + dz
    response = data.response[e, min(int(dot(towards, scene.normal) * COSINES), COSINES - 1)]
    return response * np.exp(-step * (water * data.total[e, 0] + bone * data.total[e, 1]))


@inlined
def _on_panel(scene: Scene, row: float, column: float) -> Vector:
    return moved(moved(scene.corner, scene.down, row), scene.across, column)


@inlined
def _entry(point: Vector, direction: Vector, box: Vector) -> float:
    """How far ahead of a point its line enters the box; negative from within."""
    distance = -np.inf
    for k in range(3):
        if direction[k] != 0:
            distance = max(distance, ((0.0 if direction[k] > 0 else box[k]) - point[k]) / direction[k])
    return distance


@inlined
def _exit(point: Vector, direction: Vector, box: Vector) -> float:
    return -_entry(point, scaled(direction, -1.0), box)


@inlined
def _in_voxels(place: Vector, scene: Scene) -> Vector:
    return place[0] / scene.voxel[0], place[1] / scene.voxel[1], place[2] / scene.voxel[2]


@inlined
def _compton_energy(energy: float, cosine: float) -> float:
    return energy / (1 + energy / ELECTRON_KEV * (1 - cosine))


@inlined
def _bin(energy: float) -> int:
    return max(int((energy - LOWEST_KEV) / BIN_KEV + 0.5), 0)


@inlined
def _turned(direction: Vector, cosine: float) -> Vector:
    """A unit vector at an angle of this cosine to another, in a random plane."""
    first = unit(cross(direction, (1.0, 0.0, 0.0) if abs(direction[0]) < 0.9 else (0.0, 1.0, 0.0)))
    sine, turn = np.sqrt(1 - cosine**2), _random(2 * np.pi)
    tilted = moved(scaled(direction, cosine), first, sine * np.cos(turn))
    return moved(tilted, cross(direction, first), sine * np.sin(turn))


@inlined
def _random(end: float) -> float:
    return end * np.random.random()  # noqa: NPY002
