"""The frames of one scan as the model of the measurement sees them, at the panel's resolution or a coarser one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtk_dynamic.core.arrays import Array, linear_weights
from rtk_dynamic.core.geometry import Geometry, cropped
from rtk_dynamic.core.orbit import Orbit, orbit_of
from rtk_dynamic.core.pyramid import bin_centres, binned_geometry, binned_projections, binning

from .hardening import Linearisation, linearisation
from .spectrum import flood

# Both are chosen.
HAZE_PIXELS = 64  # along each side of the panel; glare, scatter and a pulse's output hold no finer detail
DIMMEST_SHADOW = 2e-4  # of the signal in air; a darker row is dead


@dataclass(frozen=True, eq=False)
class Frames:
    """What is known of a scan before there is any volume. Columns run across the axis, and the beam lights them all."""

    integrals: Array  # ln(flood / signal) [frame, row, column]
    saturated: Array  # the fraction of each pixel that is only known to be below `limit`, and holds a guess
    ignored: Array  # the fraction of each pixel whose rays were given the weight 0
    geometry: Geometry
    panel: Geometry  # which binning leaves whole
    rows: Array  # the pixels' places, as fractions of the sides of `panel`
    columns: Array
    lit: tuple[float, float]  # the places between which rows get the whole beam
    penumbra: tuple[float, float]  # the places beyond which lies the collimator's shadow
    aluminium: Array  # all filtration in mm [column]
    noise: Array  # the variance of a signal in air [column]
    output: Array  # ln of each pulse's [frame]
    seconds: Array  # since the first frame
    kv: float | None
    limit: float | None  # the line integral at which the panel saturates
    one_count: float  # the least signal

    def binned(self, voxel: float) -> "Frames":
        """With pixels about as coarse as voxels of so many mm."""
        factors = binning(self.geometry, voxel)
        down, across = map(resampling, self.geometry.shape, factors)
        return replace(
            self,
            integrals=binned_projections(self.integrals, factors),
            saturated=binned_projections(self.saturated, factors),
            ignored=binned_projections(self.ignored, factors),
            geometry=binned_geometry(self.geometry, factors),
            rows=down @ self.rows,
            columns=across @ self.columns,
            aluminium=across @ self.aluminium,
            noise=across @ self.noise / np.prod(factors),
        )

    @property
    def orbit(self) -> Orbit:
        return orbit_of(self.panel)

    @cached_property
    def lit_geometry(self) -> Geometry:
        return cropped(self.geometry, self.lit_rows, slice(None))

    @cached_property
    def lit_rows(self) -> slice:
        inside = np.flatnonzero((self.rows > self.lit[0] + self._half_row) & (self.rows < self.lit[1] - self._half_row))
        return slice(inside[0], inside[-1] + 1) if len(inside) else slice(0, len(self.rows))

    @cached_property
    def shadow_rows(self) -> Array:
        """A mask of those that measure scatter and glare alone."""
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
    def haze_places(self) -> tuple[Array, Array]:
        """`rows` and `columns` of the pixels on which scatter is wanted."""
        down, across = map(resampling, self.geometry.shape, haze_bins(self.geometry.shape))
        return down @ self.rows, across @ self.columns


def haze_bins(shape: tuple[int, ...]) -> tuple[int, int]:
    return max(shape[0] // HAZE_PIXELS, 1), max(shape[1] // HAZE_PIXELS, 1)


def resampling(count: int, factor: int) -> Array:
    """The matrix [bin, pixel] that takes values at the bins' centres."""
    return linear_weights(bin_centres(count, factor), count)


def between(known: Array, wanted: Array) -> Array:
    """The matrix [wanted, known] that interpolates from some places to others."""
    return linear_weights(np.interp(wanted, known, np.arange(len(known))), len(known)).astype(np.float32)
