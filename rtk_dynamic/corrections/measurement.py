"""The model of a frame, signal = gain × lag(glare(primary + scatter)), and its inverse."""

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.pyramid import binned_projections
from rtk_dynamic.core.threads import in_parallel, in_slabs, thread_count

from .frames import Frames, between, haze_bins, resampling
from .gain import warming
from .glare import glare
from .lag import remove_lag
from .strengths import GLARE, LAG, Strengths

# All are chosen.
MOST_SCATTER = 0.95  # of a ray's signal; a primary below the rest is not believed
FAINTEST = 1e-6  # of the signal in air; it keeps logarithms finite
SMALL_VARIANCE = 0.1  # of a line integral, up to which the logarithm's bias is taken to be half of it
HARDENING_STEPS = 4  # of the fixed-point iteration that inverts the linearisation


def prompt_signal(frames: Frames, strengths: Strengths) -> Array:
    """The signal [frame, row, column] of a steady tube on a panel without warming and lag."""
    panel = (strengths["gain"] + strengths["warming"] * warming(frames.seconds)).astype(np.float32)
    signal, fractions = np.empty_like(frames.integrals), [strengths[name] for name in LAG]

    def restore(rows: Array) -> None:
        part = signal[:, rows[0] : rows[-1] + 1]
        np.exp(-frames.integrals[:, rows[0] : rows[-1] + 1] - panel[:, None, None], out=part)
        if any(fractions):
            remove_lag(part, fractions, frames.seconds)
        part *= np.exp(-frames.output, dtype=np.float32)[:, None, None]

    in_parallel(restore, filter(len, np.array_split(np.arange(signal.shape[1]), thread_count())))
    return signal


def haze(frames: Frames, signal: Array, strengths: Strengths, scatter: Array | None) -> tuple[Array, Array]:
    """h [frame, row, column] and k [row, column] at `haze_places`, such that primary = k × signal − h.

    `scatter` is the transported signal at these places. The flood field had its glare too, which k gives back.
    """
    bins, fractions = haze_bins(frames.geometry.shape), [strengths[name] for name in GLARE]
    coarse = binned_projections(signal, bins)
    empty = np.broadcast_to(frames.flood @ resampling(len(frames.flood), bins[1]).T, coarse.shape[1:])
    empty = empty.astype(np.float32)
    steps = frames.geometry.row_step[0], frames.geometry.column_step[0]
    pitch = np.linalg.norm(steps, axis=1) * bins
    direct, added = empty, np.zeros_like(coarse)
    if any(fractions):
        direct = empty - glare(empty[None], pitch, fractions)[0]
        in_slabs(lambda slab: np.divide(glare(coarse[slab] * empty, pitch, fractions), direct, out=added[slab]), coarse)
    if scatter is not None:
        rows, columns = (2 * places - 1 for places in frames.haze_places)
        shape = 1 + strengths["scatter_across"] * columns + strengths["scatter_along"] * rows[:, None]
        added += scatter * (strengths["scatter"] * shape / empty).astype(np.float32)
    return added, empty / direct


def primary(frames: Frames, strengths: Strengths, scatter: Array | None) -> tuple[Array, Array]:
    """The primary beam's signal, which noise can make negative, and the signal that it was part of."""
    signal = prompt_signal(frames, strengths)
    added, factor = haze(frames, signal, strengths, scatter)
    down, across = map(between, frames.haze_places, (frames.rows, frames.columns))
    factor, found = down @ factor @ across.T, np.empty_like(signal)
    in_slabs(lambda slab: np.subtract(factor * signal[slab], down @ added[slab] @ across.T, out=found[slab]), signal)
    return found, signal


def primary_fraction(frames: Frames, strengths: Strengths, scatter: Array | None) -> Array:
    """Of the signal in every ray, lit or not."""
    return np.divide(*primary(frames, strengths, scatter))


def lit_primary(frames: Frames, strengths: Strengths, scatter: Array | None) -> tuple[Array, Array]:
    """`primary` in the lit rows."""
    direct, signal = primary(frames, strengths, scatter)
    return direct[:, frames.lit_rows], signal[:, frames.lit_rows]


def line_integrals(
    frames: Frames, primary: Array, signal: Array, hardening: float, bone: Array | None
) -> tuple[Array, Array]:
    """Line integrals at the reference energy and their variances, for any frames of `primary`'s two arrays.

    `bone` is each ray's path through cortical bone in mm.
    """
    variance = np.float32(frames.noise) * np.maximum(_local_mean(signal), FAINTEST) + np.float32(frames.one_count**2)
    floor = np.maximum((1 - MOST_SCATTER) * signal, np.sqrt(variance) / 2) + np.float32(FAINTEST)
    # A smooth maximum, so that the fit sees no kink and noise no wall.
    positive = floor * np.sqrt(np.sqrt(np.square(np.square(np.maximum(primary, 0) / floor)) + 1))
    measured = -np.log(positive)
    variance /= np.square(np.maximum(_local_mean(primary), floor))
    measured -= np.minimum(variance, SMALL_VARIANCE) / 2  # the mean of a noisy signal's logarithm is too low by this
    if hardening:
        measured += np.float32(hardening) * (frames.linearisation(measured, bone) - measured)
    return measured, variance


def hardened(frames: Frames, integrals: Array, hardening: float, bone: Array) -> Array:
    """What the spectrum makes of line integrals at the reference energy."""
    if not hardening:
        return integrals
    measured = integrals
    for _ in range(HARDENING_STEPS):
        measured = integrals - np.float32(hardening) * (frames.linearisation(measured, bone) - measured)
    return measured


def _local_mean(images: Array) -> Array:
    """Without it, a ray's own noise would decide its weight, and bias the fit."""
    return ndimage.uniform_filter(images, (1, 3, 3), mode="nearest")
