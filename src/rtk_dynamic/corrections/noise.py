"""Quantum noise, measured in the frames. It weights the rays, and shows the bow tie that the flood field hides."""

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares

from ..arrays import Array
from .spectrum import flood, signal_spectrum, table

BOW_TIE_AT = np.arange(0.0, 241, 20)  # mm from the central ray, at the isocentre
# Elekta's F1 is unpublished. It has about 3 mm of aluminium on the central ray, which raise the half-value layer at
# 120 kV from 7.04 to 8.04 mm, and about 30 at the far edge of the medium field (the citrus project's estimates).
USUAL_BOW_TIE = 3.3 + 27 * np.minimum(BOW_TIE_AT / 200, 1)
USUAL_PATIENT = 150.0  # mm of water, for the mean energy behind a patient
FEWEST_SAMPLES = 50
QUIETEST = 1e-8  # below this variance in air, noise is only that of rounding


def noise_by_column(pairs: Array, saturation: float) -> Array:
    """The variance in air [column] of the signal over the flood field; NaN where it cannot be told.

    `pairs` are line integrals [pair, 2, row, column] of successive frames. The variance of a signal m is m times this.
    Differences in time, down and across leave next to nothing of the anatomy, and the median drops the rest.
    """
    found = np.full(pairs.shape[3], np.nan)
    if min(pairs.shape[2:]) < 5:
        return found
    signal = np.exp(-np.clip(pairs, -5, 30))
    detail = np.diff(np.diff(signal[:, 1] - signal[:, 0], 2, 1), 2, 2) / np.sqrt(2 * 6 * 6)
    level = ndimage.uniform_filter(signal.mean(1), (1, 3, 3))[:, 1:-1, 1:-1]
    # With a margin, since a pixel that only now and then saturates has lost its upper tail.
    clear = ndimage.maximum_filter(signal.max(1), (1, 3, 3))[:, 1:-1, 1:-1] < 0.9 * np.exp(-saturation)
    sizes = np.abs(detail) / np.sqrt(np.maximum(level, 1e-12))
    for column in np.flatnonzero(clear.sum((0, 1)) >= FEWEST_SAMPLES):
        found[column + 1] = (np.median(sizes[..., column][clear[..., column]]) / 0.6745) ** 2
    return found


def relative_noise(kv: float, aluminium: Array) -> Array:
    """The variance of a signal over the flood field behind aluminium, but for a factor: mean energy / flood."""
    spectrum = signal_spectrum(kv, aluminium) * np.exp(-USUAL_PATIENT * table("water"))
    return spectrum @ table("energies") / spectrum.sum(-1) / flood(kv, aluminium)


def fitted_bow_tie(noise: Array, distances: Array, kv: float, filtration: float, expected: Array) -> Array | None:
    """The bow tie's mm of aluminium at BOW_TIE_AT that explain `noise_by_column`; None if the frames do not tell.

    `distances` are the columns' from the central ray. Noise gives only ratios, so the middle stays as `expected`.
    """
    known = noise > QUIETEST
    if known.sum() < max(len(noise) / 4, 8):
        return None
    thicknesses = np.linspace(-10, 120, 131)
    curve = np.log(relative_noise(kv, np.maximum(filtration + thicknesses, 0)))
    measured = np.log(noise[known])

    def misfit(rises: Array) -> Array:
        profile = expected[0] + np.append(0, np.cumsum(rises))
        error = measured - np.interp(np.interp(np.abs(distances[known]), BOW_TIE_AT, profile), thicknesses, curve)
        # A column's logarithm is good to about 0.08; the profile bends by a mm or two between its points.
        bends, departure = np.diff(rises, prepend=0) / 1.5, (rises - np.diff(expected)) / 10
        return np.concatenate([(error - np.median(error)) / 0.08, bends, departure])

    rises = least_squares(misfit, np.diff(expected) + 0.1, bounds=(0, 20), loss="soft_l1").x
    return expected[0] + np.append(0, np.cumsum(rises))


def smooth_noise(noise: Array) -> Array:
    """`noise_by_column` without its gaps and its own scatter; 0 if there is none."""
    known = np.flatnonzero(noise > QUIETEST)
    if not len(known):
        return np.zeros(len(noise))
    filled = np.interp(np.arange(len(noise)), known, np.log(noise[known]))
    return np.exp(ndimage.gaussian_filter1d(filled, len(noise) / 40, mode="nearest"))
