"""Scatter, the strengths and a coarse volume, each improved from the others in turn."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rtk_dynamic.anatomy.body import uniform_matter
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import cropped
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.orbit import Orbit, axial_range
from rtk_dynamic.reconstruction.metrics import soft_tissue

from .consistency import CoarseScan
from .fitting import Equations, best_strengths, joined, tissue_equation
from .matter import continued, water_and_bone
from .measurement import MOST_SCATTER, Measurement
from .scatter import interpolated, simulate
from .shading import PATIENT, Missed, evened
from .spectrum import at_reference, photons
from .strengths import GLARE, LAG, Prior, Strengths, when_absent

# All are chosen.
PASSES = 6  # of SART, for each coarse volume
STRIPS = 32  # across the beam, each with a spectrum of its own
KNOWN = 0.85  # of the cone's height on the axis; beyond it too few views see the volume
MISSING = 0.3  # of the usual scatter: frames with less are not as a linac measures them
SUSPECT = 0.65  # of the usual scatter: a fit that falls below is tried again from none
SIGNIFICANT = 2.5  # standard deviations
MOST_CUPPING = 1.6  # the largest factor by which scatter is taken to have lowered the first volume
DARKEST = 5  # percent of the lit rays, which may be left with next to no primary beam
WELL_SEEN = 0.9  # of the field of view's radius
SCANNER_RAYS, LEAST_PHOTONS = 1e7, 0.5  # a scan of fewer rays gets fewer photons, down to this fraction


class Round(NamedTuple):
    """So many `photons` are followed, and what they give replaces a `fraction` of the earlier scatter."""

    photons: int
    fraction: float
    fits: int


# Chosen as a balance of the transport's noise against its time.
FIRST = (Round(80_000, 1, 0), Round(160_000, 0.6, 0), Round(450_000, 0.75, 1), Round(450_000, 0.5, 1))
RENEWAL = (Round(600_000, 0.5, 0),)
CALIBRATION = (Round(1_500_000, 0.5, 1),) * 2


class Effort(NamedTuple):
    """The `first` rounds, the fraction of each round's `photons` that is followed, and how often shading is told."""

    first: tuple[Round, ...]
    photons: float
    shades_every_level: bool


def effort_for(rays: int, effects: tuple[str, ...], fast: bool) -> Effort:
    """A scan that is far smaller than a scanner's is a trial, and gets as few photons as a preview."""
    photons = LEAST_PHOTONS if fast else float(np.clip(rays / SCANNER_RAYS, LEAST_PHOTONS, 1))
    return Effort(FIRST[:-1] if fast else FIRST, photons if "scatter" in effects else 0, not fast)


Anchor = Callable[[Array, Array, Array], Equations]


@dataclass(frozen=True, eq=False)
class Estimate:
    """`scatter` holds two runs of `simulate`. With `raw`, the frames seem to be as a linac's panel gives them."""

    strengths: Strengths
    volume: Array
    grid: Grid
    scatter: Array | None = None
    deviations: Strengths = field(default_factory=dict)
    raw: bool = True
    missed: Missed | None = None

    @property
    def ideal(self) -> bool:
        """The frames have shown no effect of the beam or the panel, so no better volume will change them."""
        return not self.raw and not any(value for name, value in self.strengths.items() if name != "gain")


@dataclass(frozen=True, eq=False)
class Estimation:
    """The strengths that have `priors` are fitted. `anchor` says what the uniform matter in the volume should be.

    `transport` is the fraction of each round's photons that is followed; at 0 there is no scatter.
    """

    coarse: CoarseScan
    orbit: Orbit
    priors: Mapping[str, Prior]
    transport: float
    anchor: Anchor = tissue_equation

    def start(self, strengths: Strengths) -> Estimate:
        harmless = strengths | dict.fromkeys((*GLARE, *LAG), 0.0)
        volume = self.coarse.reconstructed(harmless, None, None, PASSES)
        if self.transport:  # scatter has lowered the attenuation
            volume *= np.clip(at_reference("water") / max(soft_tissue(volume), 1e-9), 1, MOST_CUPPING)
        return Estimate(strengths, volume, self.coarse.grid)

    def improved(self, estimate: Estimate, plan: Round, seed: int) -> Estimate:
        if estimate.ideal:
            return estimate
        if self.transport and (estimate.raw or estimate.strengths["scatter"]):
            runs = self._transported(estimate.volume, round(self.transport * plan.photons), seed)
            if estimate.scatter is not None:
                runs = estimate.scatter + plan.fraction * (runs - estimate.scatter)
            estimate = replace(estimate, scatter=runs)
        scatter = on_frames(estimate.scatter, self.coarse.frames, self.orbit)
        if not estimate.deviations:
            estimate = self._within_darkest_rays(estimate, scatter)
        estimate = self._reconstructed(estimate, scatter)
        for _ in range(plan.fits if self.priors else 0):
            estimate = self._reconstructed(self._fitted(estimate, scatter), scatter)
        return estimate

    def missed(self, estimate: Estimate, volume: Array) -> Missed | None:
        """The scatter that transport has missed, told by a volume whose motion is known; None but for a patient."""
        scatter = on_frames(estimate.scatter, self.coarse.frames, self.orbit)
        level = soft_tissue(estimate.volume * self.seen()) / at_reference("water")
        if scatter is None or not estimate.raw or not PATIENT[0] < level < PATIENT[1]:
            return None
        return self.coarse.missed(estimate.strengths, scatter, evened(volume, self.coarse.grid))

    def _reconstructed(self, estimate: Estimate, scatter: Array | None) -> Estimate:
        return replace(estimate, volume=self.coarse.reconstructed(estimate.strengths, scatter, estimate.volume, PASSES))

    def _transported(self, volume: Array, count: int, seed: int) -> Array:
        frames, axis = self.coarse.frames, int(np.abs(self.orbit.axis).argmax())
        assert frames.kv is not None
        body, grid = continued(volume, self.coarse.grid, axis, self._known_heights())
        aluminium = np.interp((np.arange(STRIPS) + 0.5) / STRIPS, frames.columns, frames.aluminium)
        lit = np.array([np.mean([frames.lit, frames.penumbra], 0), [0, 1]])
        scene = water_and_bone(body), grid, frames.panel, self.orbit, photons(frames.kv, aluminium), lit
        return np.array([simulate(*scene, count // 2, 2 * seed + half) for half in range(2)])

    def _known_heights(self) -> tuple[float, float]:
        """Along the grid's axis that is nearest to the rotation's, in mm."""
        frames, direction = self.coarse.frames, np.sign(self.orbit.axis[np.abs(self.orbit.axis).argmax()])
        lit = cropped(frames.geometry, frames.lit_rows, slice(None))
        heights = direction * np.array(axial_range(lit, self.orbit, 0))
        low, high = np.sort(heights.mean() + KNOWN * (heights - heights.mean()))
        return low, high

    def seen(self) -> Array:
        """A mask of the voxels that all views see."""
        points, (low, high) = self.coarse.grid.points(), self._known_heights()
        heights = points[..., np.abs(self.orbit.axis).argmax()]
        within = np.linalg.norm(np.cross(points, self.orbit.axis), axis=-1) < WELL_SEEN * self.orbit.radius
        return within & (heights > low) & (heights < high)

    def _within_darkest_rays(self, estimate: Estimate, scatter: Array | None) -> Estimate:
        """The published strengths, lessened until the darkest rays keep a primary beam."""
        usual = {name: self.priors[name].usual for name in ("scatter", *GLARE, *LAG) if name in self.priors}
        primary = self.coarse.primary_fraction(estimate.strengths | usual, scatter)
        taken = 1 - np.percentile(primary[:, self.coarse.frames.lit_rows], DARKEST)
        factor = MOST_SCATTER / max(taken, MOST_SCATTER)
        return replace(estimate, strengths=estimate.strengths | {name: factor * value for name, value in usual.items()})

    def _fitted(self, estimate: Estimate, scatter: Array | None) -> Estimate:
        """Frames without scatter were corrected or simulated, so every effect is absent unless they prove it."""
        fitted, scale = self._stepped(estimate), self.priors.get("scatter")
        # A calibration is of raw frames, and its round object could not tell weak scatter from glare and hardening.
        may_be_absent = estimate.raw and self.anchor is tissue_equation and scale is not None and scale.usual == 1
        if not may_be_absent or fitted.strengths["scatter"] > SUSPECT:
            return fitted
        absent = {name: when_absent(prior).usual for name, prior in self.priors.items()}
        bare = replace(fitted, strengths=fitted.strengths | absent, raw=False)
        bare = self._stepped(self._reconstructed(bare, scatter))
        return bare if bare.strengths["scatter"] < MISSING else fitted

    def _stepped(self, estimate: Estimate) -> Estimate:
        """After one Gauss-Newton step for the strengths."""
        before, runs = estimate.strengths, estimate.scatter
        halves = [on_frames(None if runs is None else runs[[half]], self.coarse.frames, self.orbit) for half in (0, 1)]
        equations, volume, changes = self.coarse.linearised(before, list(self.priors), halves, estimate.volume)
        if self.coarse.frames.kv is not None:
            equations = joined(equations, self.anchor(volume, changes, uniform_matter(volume, self.seen())))
        priors = self.priors if estimate.raw else {name: when_absent(prior) for name, prior in self.priors.items()}
        found, deviations = best_strengths(equations, before, priors)
        if not estimate.raw:
            proven = {name: value for name, value in found.items() if abs(value) > SIGNIFICANT * deviations[name]}
            found = dict.fromkeys(found, 0.0) | proven
        step = np.array([found[name] - before[name] for name in self.priors], np.float32)
        volume = np.maximum(volume + np.tensordot(step, changes, 1), 0)
        return replace(estimate, strengths=before | found, deviations=deviations, volume=volume)


def on_frames(runs: Array | None, frames: Measurement, orbit: Orbit, missed: Missed | None = None) -> Array | None:
    if runs is None:
        return None
    scatter = interpolated(runs.mean(0), orbit, *frames.haze_places)
    return scatter if missed is None else scatter * (1 + missed.at(*frames.haze_places))
