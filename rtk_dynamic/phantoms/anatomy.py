"""A thorax of ellipsoids at full exhale, and the one deformation that inflates it. Coordinates are LPS, in mm."""

from dataclasses import replace
from functools import cache

import numpy as np

from rtk_dynamic.core.arrays import Array

from .ellipsoids import Solid, attenuation, inside

TISSUE, LUNG, BONE = 0.019, 0.0045, 0.032  # per mm
SPINE_Y = 76.0
VESSELS = 160

# Centre and half axes.
ORGANS = {
    "body": ((0, 0, -20), (165, 112, 520)),
    "right lung": ((-76, 0, -30), (56, 76, 140)),
    "left lung": ((76, 0, -30), (56, 76, 140)),
    "right dome": ((-70, 0, -126), (85, 90, 76)),
    "left dome": ((72, 0, -136), (85, 90, 76)),
    "heart": ((16, -28, -22), (52, 42, 48)),
    "liver": ((-68, -5, -112), (44, 48, 38)),
    "stomach gas": ((72, -15, -98), (20, 17, 13)),
    "tumour": ((-80, 12, -18), (11, 10, 12)),
}
BODY, RIGHT_LUNG, LEFT_LUNG, RIGHT_DOME, LEFT_DOME, HEART, LIVER, GAS, TUMOUR = range(len(ORGANS))

# Lung is what its ellipsoid holds outside the dome and the heart: four pieces, by inclusion and exclusion.
LUNG_PIECES = [
    (piece, sign)
    for lung, dome in ((RIGHT_LUNG, RIGHT_DOME), (LEFT_LUNG, LEFT_DOME))
    for piece, sign in (
        ((lung,) * 3, 1),
        ((lung, dome, dome), -1),
        ((lung, HEART, HEART), -1),
        ((lung, dome, HEART), 1),
    )
]


def inhale(points: Array) -> Array:
    """How far matter at points [..., xyz] moves from exhale to a usual inhale, in mm.

    About 15 mm to the feet at the diaphragm, more behind than in front, fading to the apex, and up to 3 mm forwards.
    The spine stays still.
    """
    x, y, z = np.moveaxis(points, -1, 0)
    # From -1 in the abdomen over 0 at the diaphragm to 1 at the apex.
    height = np.where(z > -75, (z + 75) / 200, (z + 75) / 300).clip(-1, 1)
    down = 15 * np.cos(np.pi / 2 * height) ** 2 * (1 + y / 400 - x / 1000)
    from_spine = np.hypot(x, y - SPINE_Y)
    mobility = np.sin(np.pi / 2 * ((from_spine - 18) / 26).clip(0, 1)) ** 2
    return np.stack([0.006 * x, 3 * (y - SPINE_Y) / 190, -down], -1) * mobility[..., None]


def sphere(count: int) -> Array:
    """Points [count, xyz] spread evenly on the unit sphere, along a golden spiral."""
    z = 1 - (2 * np.arange(count) + 1) / count
    azimuth = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    radius = np.sqrt(1 - z**2)
    return np.stack([radius * np.cos(azimuth), radius * np.sin(azimuth), z], 1)


def with_ellipsoid(solid: Solid, centre: Array, axes: Array, value: float) -> Solid:
    return Solid(
        np.vstack([solid.centres, centre]),
        np.vstack([solid.axes, [axes]]),
        np.vstack([solid.pieces, np.full(solid.pieces.shape[1], len(solid.centres))]),
        np.append(solid.values, value),
    )


@cache
def exhaled() -> Solid:
    """The organs, the vertebrae and, as the last ellipsoids, the vessels."""
    plain = {BODY: TISSUE, LIVER: 0.001, GAS: -0.9 * TISSUE, TUMOUR: TISSUE - LUNG}
    solid = Solid(
        np.array([centre for centre, _ in ORGANS.values()], float),
        np.array([np.diag(half) for _, half in ORGANS.values()], float),
        np.array([piece for piece, _ in LUNG_PIECES] + [(organ,) * 3 for organ in plain]),
        np.array([sign * (LUNG - TISSUE) for _, sign in LUNG_PIECES] + list(plain.values())),
    )
    return with_vessels(with_vertebrae(solid))


def with_vertebrae(solid: Solid) -> Solid:
    for z in range(-196, 170, 28):
        solid = with_ellipsoid(solid, np.array([0, SPINE_Y, z]), np.diag([17, 16, 12]), BONE - TISSUE)
    return solid


def with_vessels(organs: Solid) -> Solid:
    """Slim ellipsoids that point away from each lung's hilum, and touch neither each other nor the pleura."""
    random = np.random.default_rng(0)
    candidates = 12 * VESSELS
    centres = random.uniform((-132, -76, -90), (132, 76, 110), (candidates, 3))
    from_hilum = centres - np.sign(centres[:, :1]) * [30, 0, 0] - [0, 0, 20]
    along = from_hilum + random.normal(0, 15, centres.shape)
    orientations = np.linalg.qr(np.dstack([along, random.normal(size=(candidates, 3, 2))]))[0]
    radii = random.uniform(1.8, 3.6, candidates)
    half_axes = np.stack([random.uniform(6, 15, candidates), radii, radii], 1)
    # Points 2 mm outside each candidate, [candidate, point, xyz].
    margins = centres[:, None] + np.einsum("eij,ej,pj->epi", orientations, half_axes + 2, sphere(60))
    in_lung = np.isclose(attenuation(organs, margins), LUNG).all(1)

    solid, taken = organs, np.empty((0, 3))
    for n in np.flatnonzero(in_lung):
        trial = with_ellipsoid(solid, centres[n], orientations[n] * half_axes[n], TISSUE - LUNG)
        touches_another = inside(trial, -1, taken).any()
        if not touches_another:
            solid, taken = trial, np.vstack([taken, margins[n]])
        if len(solid.centres) - len(organs.centres) == VESSELS:
            break
    return solid


@cache
def inflation() -> tuple[Array, Array]:
    """The change of each centre and of its axes from exhale to inhale.

    Only an affine map keeps an ellipsoid one, so each takes the map that best follows `inhale` where its surface can
    be seen. Sliding along a surface changes no image, and so counts for little.
    """
    solid, unit = exhaled(), sphere(150)
    spokes = np.einsum("eij,pj->epi", solid.axes, unit)
    surface = solid.centres[:, None] + spokes
    just_inside = attenuation(solid, surface - 1e-4 * spokes)
    just_outside = attenuation(solid, surface + 1e-4 * spokes)
    visible = ~np.isclose(just_inside, just_outside)
    normals = np.einsum("eji,pj->epi", np.linalg.inv(solid.axes), unit)
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    along_normal = normals[..., :, None] * normals[..., None, :]
    weights = np.where(visible[..., None, None], along_normal + 0.003 * np.eye(3), 0)

    # Weighted least squares for the 3 × 4 numbers of each map: its normal equations, and their solution.
    basis = np.column_stack([np.ones(len(unit)), unit])
    matrices = np.einsum("epij,pkl->eikjl", weights, basis[:, :, None] * basis[:, None], optimize=True)
    sides = np.einsum("epij,epj,pk->eik", weights, inhale(surface), basis, optimize=True)
    maps = np.linalg.solve(matrices.reshape(-1, 12, 12), sides.reshape(-1, 12, 1)).reshape(-1, 3, 4)
    return maps[..., 0], maps[..., 1:]


def breathed(depth: float) -> Solid:
    """The thorax at a depth of breath: 0 is exhale and 1 a usual inhale. Lung gets less dense as it grows."""
    solid, (shifts, stretches) = exhaled(), inflation()
    values = solid.values.copy()
    inflated_lung = LUNG / (1 + 0.12 * depth)
    values[: len(LUNG_PIECES)] *= (inflated_lung - TISSUE) / (LUNG - TISSUE)
    return replace(solid, centres=solid.centres + depth * shifts, axes=solid.axes + depth * stretches, values=values)


def landmarks(depth: float) -> Array:
    """The centres [point, xyz] of the tumour and of every vessel at a depth of breath."""
    points = exhaled().centres[[TUMOUR, *range(-VESSELS, 0)]]
    return points + depth * inhale(points)
