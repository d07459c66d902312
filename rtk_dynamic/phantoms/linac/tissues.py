"""What a solid is made of: a value v is the mix of water and bone mineral with 1000 (v / 0.019 − 1) HU at 70 keV.

Water attenuates 0.01929 per mm at that energy, so true line integrals there are 1.015 times the solid's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.phantoms.anatomy import sphere
from rtk_dynamic.phantoms.ellipsoids import Solid, inside

from .materials import tissue_attenuation

REFERENCE_KEV = 70.0
WATER, DENSEST_SOFT_TISSUE = 0.019, 0.0205  # values of a solid
MINERAL_DENSITY = 3.16  # g/cm³
WATER_PER_MM, MINERAL_PER_MM = tissue_attenuation(REFERENCE_KEV)  # at 1 g/cm³
MINERAL = WATER * float(MINERAL_PER_MM / WATER_PER_MM)  # a solid's value for 1 g/cm³


@dataclass(frozen=True, eq=False)
class Body:
    """Two solids whose values are densities in g/cm³."""

    water: Solid
    mineral: Solid


def mineral_density(values: Array) -> Array:
    """Mineral takes the place of soft tissue. Once none is left, as in "metal", the mineral itself grows denser."""
    fraction = (values - DENSEST_SOFT_TISSUE) / (MINERAL_DENSITY * MINERAL - DENSEST_SOFT_TISSUE)
    return np.clip(fraction * MINERAL_DENSITY, 0, np.maximum(values, 0) / MINERAL)


def regions(solid: Solid) -> Array:
    """Which pieces hold each of many points on both sides of every ellipsoid's surface, [point, piece]."""
    unit = np.vstack([np.zeros(3), 0.99 * sphere(20), 1.01 * sphere(20)])
    points = (solid.centres[:, None] + np.einsum("eij,pj->epi", solid.axes, unit)).reshape(-1, 3)
    within = np.array([inside(solid, ellipsoid, points) for ellipsoid in range(len(solid.centres))])
    return np.transpose(within[solid.pieces].all(1))


def bodies(solids: Sequence[Solid]) -> list[Body]:
    """Each solid as water and mineral. Solids with the same pieces are taken to overlap in the same way.

    Pieces add up but `mineral_density` does not, so each piece gets the mineral that best gives the sum in every
    region. That is exact if no bone straddles two tissues; and the attenuation at 70 keV is exact in any case.
    """
    fits: dict[bytes, tuple[Array, Array]] = {}

    def body(solid: Solid) -> Body:
        key = solid.pieces.tobytes()
        if key not in fits:
            fits[key] = _region_fit(solid)
        held, inverse = fits[key]
        mineral = inverse @ mineral_density(held @ solid.values)
        return Body(_filled(solid, (solid.values - MINERAL * mineral) / WATER), _filled(solid, mineral))

    return [body(solid) for solid in solids]


def _region_fit(solid: Solid) -> tuple[Array, Array]:
    """Which pieces hold each distinct region, [region, piece], and the least-squares inverse of that table."""
    held = regions(solid)
    _, firsts, counts = np.unique(np.packbits(held, 1), axis=0, return_index=True, return_counts=True)
    held = held[firsts]
    weights = np.sqrt(counts)
    return held, np.linalg.pinv(np.where(held, weights[:, None], 0), 1e-9) * weights


def _filled(solid: Solid, densities: Array) -> Solid:
    some = np.abs(densities) > 1e-9
    return replace(solid, pieces=solid.pieces[some], values=densities[some])


def water_cylinder(radius: float, length: float, centre: ArrayLike = (0, 0, 0), axis: ArrayLike = (0, 0, 1)) -> Solid:
    """A cylinder in mm, to 1 part in 20,000: what a very long ellipsoid shares with a very wide one."""
    middle, along = frozen(centre, "centre", (3,)), frozen(axis, "axis", (3,))
    if not (radius > 0 and length > 0 and along.any()):
        raise InputError(
            f"a cylinder needs a radius, a length and an axis, not {radius}, {length} and {along.tolist()}"
        )
    frame = np.linalg.svd(along[None])[2].T  # its first column is the axis
    half_axes = np.array([[100, 1, 1], [1, 100, 100]]) * [length / 2, radius, radius]
    return Solid(np.array([middle, middle]), frame * half_axes[:, None], np.array([[0, 1]]), np.array([WATER]))
