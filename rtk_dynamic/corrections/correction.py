"""From a measured scan and a volume to line integrals at one energy, with a weight for each ray."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtk_dynamic.anatomy.body import couch
from rtk_dynamic.core.arrays import Array, linear_weights
from rtk_dynamic.core.beam import Beam
from rtk_dynamic.core.geometry import cropped, transposed
from rtk_dynamic.core.grid import Grid, averaged
from rtk_dynamic.core.imager import Imager
from rtk_dynamic.core.orbit import orbit_of, pixel_size
from rtk_dynamic.core.pyramid import bin_centres, binned_geometry, binning
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.core.threads import in_slabs
from rtk_dynamic.motion.model import Motion, still
from rtk_dynamic.projectors.interface import Backend

from .calibration import check_uniform, check_water
from .consistency import CoarseScan
from .estimate import CALIBRATION, FIRST, Anchor, Effort, Estimate, Estimation, Round, on_frames
from .fitting import tissue_equation
from .frames import measurement_of
from .matter import bone_fraction
from .measurement import line_integrals, primary
from .ray_weights import noise_weights, saturated_weights, usual_variance
from .record import rays_of, record_of
from .strengths import Prior, beliefs

Tick = Callable[[float], None]


class _Search(NamedTuple):
    grid: Grid
    support: Array
    priors: dict[str, Prior]
    anchor: Anchor


class Correction:
    """Corrects some `effects` of one scan. `uncorrected` is that scan cut to the lit part of its panel."""

    def __init__(
        self, scan: Scan, beam: Beam, effects: tuple[str, ...], imager: Imager, backend: Backend, effort: Effort
    ) -> None:
        self._effort = effort
        self._scan, self._beam, self._effects, self._imager, self._backend = scan, beam, effects, imager, backend
        self._turned = orbit_of(scan.geometry).across == 1
        if self._turned:
            scan = _transposed(scan)
        self._frames, self._columns, self._values, self._warnings = measurement_of(scan, beam, effects, imager)
        self._orbit, self._rows = orbit_of(self._frames.geometry), self._frames.lit_rows
        self._geometry = cropped(self._frames.geometry, self._rows, slice(None))
        self.uncorrected = self._as_scan(self._frames.integrals[:, self._rows], None)

    def estimate(
        self,
        grid: Grid,
        support: Array,
        air: float,
        motion: Motion,
        on_progress: Tick,
        anchor: Anchor = tissue_equation,
    ) -> Estimate:
        """From the scan alone, on a coarse grid that holds all matter. `air` is the line integral through air."""
        strengths, priors = beliefs(self._effects, self._beam, self._imager, air)
        self._search = _Search(grid, support, priors, anchor)
        estimation = self._estimation(motion)
        return _after_rounds(estimation, estimation.start(strengths), self._effort.first, 0, on_progress)

    def renewed(
        self, estimate: Estimate, volume: Array, grid: Grid, motion: Motion, rounds: Sequence[Round], on_progress: Tick
    ) -> Estimate:
        """From a better volume and its motion."""
        estimation, coarse = self._estimation(motion), averaged(volume, grid, estimate.grid)
        if rounds:
            estimate = _after_rounds(estimation, replace(estimate, volume=coarse), rounds, len(FIRST), on_progress)
        missed = estimation.missed(estimate, coarse) if "shading" in self._effects else None
        return replace(estimate, volume=volume, grid=grid, missed=missed)

    def calibrated(self, estimate: Estimate, on_progress: Tick) -> Estimate:
        """A closer fit to a cylinder of water. Anything else is refused."""
        estimation = self._estimation(still(len(self._geometry)))
        water = check_uniform(estimate.volume, estimation.seen(), int(np.abs(self._orbit.axis).argmax()))
        estimate = _after_rounds(estimation, estimate, CALIBRATION, len(FIRST), on_progress)
        check_water(estimate.volume[water])
        return estimate

    def _estimation(self, motion: Motion) -> Estimation:
        grid, support, priors, anchor = self._search
        frames = self._frames.binned(binning(self._frames.geometry, min(grid.spacing)))
        coarse = CoarseScan(frames, self._backend, grid, support, motion)
        return Estimation(coarse, self._orbit, priors, self._effort.photons, anchor)

    def corrected(self, estimate: Estimate) -> Scan:
        frames, rows, hardening = self._frames, self._rows, estimate.strengths["hardening"]
        scatter = on_frames(estimate.scatter, frames, self._orbit, estimate.missed)
        integrals, variances = (each[:, rows] for each in primary(frames, estimate.strengths, scatter))
        bone = self._projected(bone_fraction(estimate.volume), estimate.grid) if hardening else lambda slab: None
        beside = None
        if frames.saturated.any():
            beside = self._projected(couch(estimate.volume, estimate.grid, self._orbit), estimate.grid)

        def convert(slab: slice) -> None:
            found, variances[slab] = line_integrals(frames, integrals[slab], variances[slab], hardening, bone(slab))
            if beside is not None:
                guess = np.clip(beside(slab), frames.integrals[slab, rows], self._beam.saturation)
                np.copyto(found, guess, where=frames.saturated[slab, rows])
            integrals[slab] = found

        in_slabs(convert, integrals)
        usual, weights = usual_variance(integrals[::8, ::2, ::2], variances[::8, ::2, ::2]), variances
        pitch = pixel_size(self._geometry)

        def weigh(slab: slice) -> None:
            weights[slab] = noise_weights(variances[slab], usual) if "weights" in self._effects else 1
            clipped = frames.saturated[slab, rows]
            if clipped.any():
                np.copyto(weights[slab], saturated_weights(clipped, pitch), where=clipped)

        in_slabs(weigh, weights)
        scan = self._as_scan(integrals, weights)
        window = (self._columns, rows) if self._turned else (rows, self._columns)
        rays = rays_of(window, frames.saturated[:, rows], weights, usual if "weights" in self._effects else 0)
        record = record_of(self._effects, self._values, estimate, self._imager) | {"rays": rays}
        return replace(scan, facts={**scan.facts, "corrections": record})

    def _projected(self, volume: Array, grid: Grid) -> Callable[[slice], Array]:
        """Line integrals through a still volume for some frames, found on pixels as coarse as its voxels."""
        bins, count = binning(self._geometry, min(grid.spacing)), len(self._geometry)
        coarse = self._backend(binned_geometry(self._geometry, bins), grid).forward(
            volume, still(count), np.arange(count)
        )
        down, across = (
            linear_weights((np.arange(pixels) - bin_centres(pixels, factor)[0]) / factor, pixels // factor).astype("f4")
            for pixels, factor in zip(self._geometry.shape, bins, strict=True)
        )
        return lambda slab: down @ coarse[slab] @ across.T

    def _as_scan(self, integrals: Array, weights: Array | None) -> Scan:
        scan = replace(
            self._scan,
            projections=integrals,
            geometry=self._geometry,
            beam=None,
            weights=weights,
            saturated=None,
            warnings=(*self._scan.warnings, *self._warnings),
        )
        return _transposed(scan) if self._turned else scan


def _transposed(scan: Scan) -> Scan:
    """The same rays with rows and columns exchanged."""
    stacks = {name: getattr(scan, name) for name in ("projections", "weights", "saturated")}
    turned = {name: stack.swapaxes(1, 2) for name, stack in stacks.items() if stack is not None}
    return replace(scan, geometry=transposed(scan.geometry), **turned)


def _after_rounds(
    estimation: Estimation, estimate: Estimate, rounds: Sequence[Round], seed: int, on_progress: Tick
) -> Estimate:
    for number, plan in enumerate(rounds):
        estimate = estimation.improved(estimate, plan, seed + number)
        on_progress((number + 1) / len(rounds))
    return estimate
