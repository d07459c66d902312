"""Quantum noise, measured in the frames. It weights the rays, and shows the bow tie that the flood field hides."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.interpolate import PchipInterpolator
from scipy.optimize import least_squares

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.threads import in_parallel

from .spectrum import flood, signal_spectrum, table

BOW_TIE_AT = np.arange(0.0, 241, 20)  # mm from the central ray, at the isocentre
# Elekta's F1 is unpublished. It has about 3 mm of aluminium on the central ray, which raise the half-value layer at
# 120 kV from 7.04 to 8.04 mm, and about 30 at the far edge of the medium field (the citrus project's estimates).
# Between them it is taken to be a hyperbola, since a filter for a round body is round in its middle.
_RISE = np.hypot(np.minimum(BOW_TIE_AT, 200), 60) - 60
USUAL_BOW_TIE = 3.3 + 27 * _RISE / _RISE[-1]
NORMAL_MEDIAN = 0.6745  # of |x|, for a standard normal x
# The rest are chosen.
MOST_SPREAD = 3.97  # the upper quartile of |x| over the lower. Noise has 3.61; a tenth more is anatomy
USUAL_PATIENT = 150.0  # mm of water, for the mean energy behind a patient
FEWEST_SAMPLES = 50  # in a column; fewer leave its variance unsure by half
MEDIAN_ERROR = 3.5  # of ln variance from one sample, for a median of differences that overlap
MODEL_ERROR = 0.03  # of ln variance, however many the samples
QUIETEST = 1e-8  # below this variance in air, noise is only that of rounding
CLEAR = 0.9  # of the largest signal: a pixel that only now and then saturates has lost its upper tail
WIGGLE, DEPARTURE = 0.3, 10  # mm by which a bow tie's curvature changes, and its rise is off, from point to point


class Noise(NamedTuple):
    """For each column, the `variance` in air of the signal over the flood field, and the `error` of its logarithm.

    The variance is NaN where it cannot be told. The error is infinite there, and where the variance is but a bound.
    """

    variance: Array
    error: Array


def noise_by_column(pairs: Array, saturation: float, ignored: Array | bool = False) -> Noise:
    """From line integrals [pair, 2, row, column] of successive frames. The variance of a signal m is m times air's.

    Differences in time, down and across leave next to nothing of the anatomy, and the median drops the rest.
    Rays near those of the mask `ignored` do not count.
    """
    found = Noise(np.full(pairs.shape[3], np.nan), np.full(pairs.shape[3], np.inf))
    if min(pairs.shape[2:]) < 5:
        return found
    sizes, clear = map(np.array, zip(*in_parallel(partial(_scaled_detail, saturation), pairs), strict=True))
    clear &= ~ndimage.maximum_filter(np.broadcast_to(ignored, pairs.shape).any(1), (1, 3, 3))[:, 1:-1, 1:-1]
    counts, spreads = clear.sum((0, 1)), []
    for column in np.flatnonzero(counts >= FEWEST_SAMPLES):
        low, middle, high = np.percentile(sizes[..., column][clear[..., column]], [25, 50, 75])
        found.variance[column + 1] = (middle / NORMAL_MEDIAN) ** 2
        spreads.append(high / max(low, 1e-30))
    if spreads and np.median(spreads) < MOST_SPREAD:
        known = np.flatnonzero(found.variance > QUIETEST)
        found.error[known] = MEDIAN_ERROR / np.sqrt(counts[known - 1])
    return found


def _scaled_detail(saturation: float, pair: Array) -> tuple[Array, Array]:
    """The size of a pair's finest detail as if it lay in air, and where it is clear of saturation; without the rim."""
    signal = np.exp(-np.clip(pair, -5, 30))
    detail = np.diff(np.diff(signal[1] - signal[0], 2, 0), 2, 1) / np.sqrt(2 * 6 * 6)
    level = ndimage.uniform_filter(signal.mean(0), 3)[1:-1, 1:-1]
    clear = ndimage.maximum_filter(signal.max(0), 3)[1:-1, 1:-1] < CLEAR * np.exp(-saturation)
    return np.abs(detail) / np.sqrt(np.maximum(level, 1e-12)), clear


def thickness_at(distances: Array, profile: ArrayLike) -> Array:
    """A bow tie between its values at BOW_TIE_AT, without the kinks that would become rings. Its last value goes on."""
    values = np.pad(np.atleast_1d(profile), (0, len(BOW_TIE_AT) - np.size(profile)), "edge")
    both_sides = PchipInterpolator(np.append(-BOW_TIE_AT[:0:-1], BOW_TIE_AT), np.append(values[:0:-1], values))
    return both_sides(np.minimum(np.abs(distances), BOW_TIE_AT[-1]))


def relative_noise(kv: float, aluminium: Array) -> Array:
    """The variance of a signal over the flood field behind aluminium, but for a factor: mean energy / flood."""
    spectrum = signal_spectrum(kv, aluminium) * np.exp(-USUAL_PATIENT * table("water"))
    return spectrum @ table("energies") / spectrum.sum(-1) / flood(kv, aluminium)


def fitted_bow_tie(noise: Noise, distances: Array, kv: float, filtration: float, expected: Array) -> Array | None:
    """The bow tie's mm of aluminium at BOW_TIE_AT that explain `noise_by_column`; None if the frames do not tell.

    `distances` are the columns' from the central ray. Noise gives only ratios, so the middle stays as `expected`.
    """
    known = np.isfinite(noise.error)
    if known.sum() < max(len(known) / 4, 8):
        return None
    thicknesses = np.linspace(-10, 120, 131)
    curve = np.log(relative_noise(kv, np.maximum(filtration + thicknesses, 0)))
    measured, errors = np.log(noise.variance[known]), np.hypot(noise.error[known], MODEL_ERROR)

    def misfit(rises: Array) -> Array:
        profile = expected[0] + np.append(0, np.cumsum(rises))
        miss = measured - np.interp(thickness_at(distances[known], profile), thicknesses, curve)
        wiggles = np.diff(rises, 2, prepend=-rises[0]) / WIGGLE  # also through the middle
        departure = (rises - np.diff(expected)) / DEPARTURE
        return np.concatenate([(miss - np.average(miss, weights=errors**-2)) / errors, wiggles, departure])

    rises = least_squares(misfit, np.diff(expected) + 0.1, bounds=(0, 20), loss="soft_l1").x
    return expected[0] + np.append(0, np.cumsum(rises))


def smooth_noise(noise: Array) -> Array:
    """The variance of `noise_by_column` without its gaps and its own scatter; 0 if there is none."""
    known = np.flatnonzero(noise > QUIETEST)
    if not len(known):
        return np.zeros(len(noise))
    filled = np.interp(np.arange(len(noise)), known, np.log(noise[known]))
    return np.exp(ndimage.gaussian_filter1d(filled, len(noise) / 40, mode="nearest"))
