"""Cross-sections and distributions of angles, laid out for the transport's kernel."""

from functools import cache
from typing import NamedTuple

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.corrections.spectrum import panel_response, table

LOWEST_KEV, BIN_KEV = 10.0, 2.0  # of the tables
ANGLES, COSINES = 256, 16  # entries for a scattering angle, and for the angle at the panel


class Physics(NamedTuple):
    """Attenuation per mm is [energy, (water, bone)], and the distributions of angles are [energy, entry].

    `compton_density` is per steradian, at even steps of the cosine. The `*_cosines` are equally likely.
    """

    total: Array
    coherent: Array
    compton: Array
    compton_density: Array
    compton_cosines: Array
    coherent_cosines: Array
    response: Array


@cache
def physics() -> Physics:
    angles, entries = table("angles"), (np.arange(ANGLES) + 0.5) / ANGLES
    solid_angles = 2 * np.pi * np.sin(angles) * np.gradient(angles)

    def quantiles(by_angle: Array) -> Array:
        fractions = by_angle * solid_angles / (by_angle @ solid_angles)[:, None]
        return np.cos([np.interp(entries, np.cumsum(row) - row / 2, angles) for row in fractions])

    compton = table("compton_by_angle")
    density = [np.interp(np.arccos(2 * entries - 1), angles, row / (row @ solid_angles)) for row in compton]
    arrays = (
        np.column_stack([table("water"), table("bone")]),
        table("coherent").T,
        table("compton").T,
        density,
        quantiles(compton),
        quantiles(table("coherent_by_angle")),
        panel_response((np.arange(COSINES) + 0.5) / COSINES).T,
    )
    return Physics(*(np.ascontiguousarray(array, np.float64) for array in arrays))
