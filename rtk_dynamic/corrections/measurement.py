"""The model of a frame, signal = gain × lag(glare(primary + scatter)), and its inverse."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array, linear_weights
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.pyramid import bin_centres, binned_geometry, binned_projections
from rtk_dynamic.core.threads import in_parallel, in_slabs, thread_count

from .gain import warming
from .glare import glare
from .hardening import Linearisation, linearisation
from .lag import remove_lag
from .spectrum import flood
from .strengths import GLARE, LAG, Strengths

# All are chosen.
HAZE_PIXELS = 64  # along each side of the panel; glare and scatter hold no finer detail
MOST_SCATTER = 0.95  # of a ray's signal; a primary below the rest is not believed
FAINTEST = 1e-6  # of the signal in air
DIMMEST_SHADOW = 2e-4  # of the signal in air
SMALL_VARIANCE = 0.1  # of a line integral, up to which the logarithm's bias is taken to be half of it
HARDENING_STEPS = 4  # of the fixed-point iteration that inverts the linearisation


@dataclass(frozen=True, eq=False)
class Measurement:
    """Line integrals ln(flood / signal) [frame, row, column], with columns across the axis, and what is known of them.

    `rows` and `columns` place the pixels as fractions of the sides of `panel`, which binning leaves whole. For each
    column, `aluminium` is all filtration in mm, and `noise` the variance of a signal in air. `output` is ln of each
    pulse's. `saturated` is the fraction of each pixel that is only known to be below `limit`; `integrals` hold a guess
    there. The beam lights all columns, and the rows between the fractions `lit`. Beyond the fractions `penumbra` lies
    the collimator's shadow. `one_count` is the least signal.
    """

    integrals: Array
    geometry: Geometry
    panel: Geometry
    saturated: Array
    rows: Array
    columns: Array
    aluminium: Array
    noise: Array
    output: Array
    kv: float | None
    seconds: Array
    limit: float | None = None
    one_count: float = 0.0
    lit: tuple[float, float] = (0, 1)
    penumbra: tuple[float, float] = (0, 1)

    def binned(self, factors: tuple[int, int]) -> "Measurement":
        down, across = map(_resampling, self.geometry.shape, factors)
        return replace(
            self,
            integrals=binned_projections(self.integrals, factors),
            geometry=binned_geometry(self.geometry, factors),
            saturated=binned_projections(self.saturated, factors),
            rows=down @ self.rows,
            columns=across @ self.columns,
            aluminium=across @ self.aluminium,
            noise=across @ self.noise / np.prod(factors),
        )

    @cached_property
    def lit_rows(self) -> slice:
        inside = np.flatnonzero((self.rows > self.lit[0] + self._half_row) & (self.rows < self.lit[1] - self._half_row))
        return slice(inside[0], inside[-1] + 1) if len(inside) else slice(0, len(self.rows))

    @cached_property
    def shadow_rows(self) -> Array:
        """A mask of those that measure scatter and glare alone. Dead rows are darker still."""
        beyond = (self.rows < self.penumbra[0] - self._half_row) | (self.rows > self.penumbra[1] + self._half_row)
        return beyond & (self.integrals.max((0, 2), initial=0) < -np.log(DIMMEST_SHADOW))

    @property
    def _half_row(self) -> float:
        return 0.49 * float(self.rows[1] - self.rows[0]) if len(self.rows) > 1 else 0.0

    @cached_property
    def flood(self) -> Array:
        """The signal without a patient [column], in the units of `scattered_signal`."""
        return (np.ones(len(self.columns)) if self.kv is None else flood(self.kv, self.aluminium)).astype(np.float32)

    @cached_property
    def linearisation(self) -> Linearisation:
        assert self.kv is not None
        return linearisation(self.kv, self.aluminium)

    @cached_property
    def haze_bins(self) -> tuple[int, int]:
        rows, columns = (max(count // HAZE_PIXELS, 1) for count in self.geometry.shape)
        return rows, columns

    @cached_property
    def haze_places(self) -> tuple[Array, Array]:
        """`rows` and `columns` of the pixels on which scatter is wanted."""
        down, across = map(_resampling, self.geometry.shape, self.haze_bins)
        return down @ self.rows, across @ self.columns


def _resampling(count: int, factor: int) -> Array:
    return linear_weights(bin_centres(count, factor), count)


def between(known: Array, wanted: Array) -> Array:
    """The matrix [wanted, known] that interpolates from some places to others."""
    return linear_weights(np.interp(wanted, known, np.arange(len(known))), len(known)).astype(np.float32)


def prompt_signal(frames: Measurement, strengths: Strengths) -> Array:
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


def haze(frames: Measurement, signal: Array, strengths: Strengths, scatter: Array | None) -> tuple[Array, Array]:
    """h [frame, row, column] and k [row, column] at `haze_places`, such that primary = k × signal − h.

    `scatter` is the transported signal at these places. The flood field had its glare too, which k gives back.
    """
    coarse, fractions = binned_projections(signal, frames.haze_bins), [strengths[name] for name in GLARE]
    empty = np.broadcast_to(frames.flood @ _resampling(len(frames.flood), frames.haze_bins[1]).T, coarse.shape[1:])
    empty = empty.astype(np.float32)
    steps = frames.geometry.row_step[0], frames.geometry.column_step[0]
    pitch = np.linalg.norm(steps, axis=1) * frames.haze_bins
    direct, added = empty, np.zeros_like(coarse)
    if any(fractions):
        direct = empty - glare(empty[None], pitch, fractions)[0]
        in_slabs(lambda slab: np.divide(glare(coarse[slab] * empty, pitch, fractions), direct, out=added[slab]), coarse)
    if scatter is not None:
        rows, columns = (2 * places - 1 for places in frames.haze_places)
        shape = 1 + strengths["scatter_across"] * columns + strengths["scatter_along"] * rows[:, None]
        added += scatter * (strengths["scatter"] * shape / empty).astype(np.float32)
    return added, empty / direct


def primary(frames: Measurement, strengths: Strengths, scatter: Array | None) -> tuple[Array, Array]:
    """The primary beam's signal, which noise can make negative, and the signal that it was part of."""
    signal = prompt_signal(frames, strengths)
    added, factor = haze(frames, signal, strengths, scatter)
    down, across = map(between, frames.haze_places, (frames.rows, frames.columns))
    factor, found = down @ factor @ across.T, np.empty_like(signal)
    in_slabs(lambda slab: np.subtract(factor * signal[slab], down @ added[slab] @ across.T, out=found[slab]), signal)
    return found, signal


def line_integrals(
    frames: Measurement, primary: Array, signal: Array, hardening: float, bone: Array | None = None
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


def hardened(frames: Measurement, integrals: Array, hardening: float, bone: Array) -> Array:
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
