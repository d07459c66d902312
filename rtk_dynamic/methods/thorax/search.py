"""One level's search for breathing: which modes to try, and which of them to believe."""

from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from rtk_dynamic.anatomy.masks import long_axis
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import covering
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.estimation.misfit import Misfit, trust_in, without_streaks
from rtk_dynamic.estimation.pdvc import Pdvc
from rtk_dynamic.estimation.priors import clock_of
from rtk_dynamic.estimation.uncertainty import evidence_for, uncertainty_from
from rtk_dynamic.estimation.validation import Gain, gain_between, leads_over_rivals, parted
from rtk_dynamic.motion.bases.interface import SpaceBasis
from rtk_dynamic.motion.model import Motion, still, with_modes, with_new_mode
from rtk_dynamic.motion.shift import SHIFT, without_shift
from rtk_dynamic.motion.time_functions import slope, standardised, time_functions
from rtk_dynamic.motion.uncertainty import Uncertainty
from rtk_dynamic.motion.unfolding import unfolded
from rtk_dynamic.pipeline.findings import Findings
from rtk_dynamic.pipeline.schedule import Stage, Update
from rtk_dynamic.pipeline.slow_step import SlowSearch
from rtk_dynamic.pipeline.verdict import Support, Verdict, verdict_on
from rtk_dynamic.reconstruction.metrics import soft_tissue
from rtk_dynamic.reconstruction.weights import end_weights, half_fan_weights

from .bases import ChestBases
from .judging import SETTLING, doubted, mean_distance, support_of
from .options import HEART, RELAXED, ThoraxOptions
from .priors import prior_for, rhythm_of
from .seeding import breathing_signal, strongest_pattern

# All were tuned on the cohort of docs/accuracy.md.
SLOW_AT = (0, 2)  # the levels that end with the slow step; so does the last, if there is a shift to refine
PIXELS_WIDE = 1.0  # the filter of `Misfit`
PIXELS_WIDE_IF_KNOWN = 3.0  # a given volume does not adapt to the projections, and is wrong in their finest detail
SURE_MODE = (
    1  # standard errors by which a further mode's held-out gain must exceed its cost; many views are blind to it
)


class StoredGain(TypedDict):
    """Fractions of the misfit that some modes explain: in the held-out views, with its `error`, and of what changes
    from one view to the next."""

    held_back: float
    error: float
    quick: float


class FurtherMode(StoredGain):
    cost: float
    kept: bool


@dataclass(frozen=True)
class ThoraxFindings(Findings):
    motion_gain: StoredGain | None = None
    rivals: dict[str, float] | None = None
    further_modes: dict[str, FurtherMode] | None = None
    spread_mm: float | None = None
    shift_errors_mm: tuple[float, ...] | None = None


@dataclass(frozen=True, eq=False)
class Search:
    """What the level with this `number` looks for. It is the `last` that seeks motion, or not.

    `coarsest` is the first level's voxel in mm. `slow` fits the geometry and a shift, if either is wanted.
    """

    options: ThoraxOptions
    bases: ChestBases
    slow: SlowSearch | None
    coarsest: float
    number: int
    last: bool

    def __call__(self, stage: Stage, volume: Array, motion: Motion) -> "ChestEstimator | None":
        return ChestEstimator(self, stage, volume, motion) if self.number == 0 or without_shift(motion).names else None


class ChestEstimator:
    """See `Estimator`."""

    def __init__(self, search: Search, stage: Stage, volume: Array, motion: Motion) -> None:
        options, orbit, clock = search.options, orbit_of(stage.geometry), clock_of(stage.scan.times, len(motion))
        self._search, self._stage, self._static = search, stage, [volume] if search.number == 0 else []
        self._warnings: list[str] = []
        self._start = motion
        misfit = misfit_of(options, stage)
        residual = misfit.residual(volume, motion)
        misfit = without_streaks(misfit, residual, parted(len(motion)).fitted)
        if search.number == 0:
            signal = breathing_signal(misfit, volume, residual, clock) if options.signal is None else options.signal
            motion = _first_modes(options, orbit.angles, standardised(signal))
        self._new_mode = _next_mode(motion, search.number, options.relaxed_modes or 0)
        if self._new_mode:
            coarse = covering(search.bases.control_grid.bounds, search.bases.element)
            rhythm = rhythm_of(self._new_mode, motion, orbit)
            if self._new_mode == RELAXED[1]:  # the chest mostly lags the diaphragm
                seed = standardised(slope(motion.amplitudes[:, 0]))
            else:
                seed = strongest_pattern(misfit, volume, motion, residual, coarse, rhythm, clock)
            motion = with_new_mode(motion, sum(name in RELAXED for name in motion.names), self._new_mode, seed)
        basis = self._basis(volume, motion)
        prior = prior_for(motion, volume, stage.grid, orbit, search.coarsest, options)
        motion = replace(motion, tissue=soft_tissue(volume) if options.density else 0.0)
        self._pdvc = Pdvc(
            misfit, basis, prior, volume, motion, clock, None if options.reference else stage.voxel_scale()
        )

    def cycle(self, volume: Array, update: Update) -> tuple[Array, float]:
        residual = self._pdvc.cycle()
        return self._pdvc.state.volume, residual

    def finish(self, volume: Array, findings: ThoraxFindings) -> tuple[Motion, ThoraxFindings]:
        search, pdvc, verdict = self._search, self._pdvc, None
        findings = findings.with_steps(search.number, min(self._stage.grid.spacing), pdvc.descent.steps)
        judged = search.last or search.number == 0
        motion = pdvc.in_all_views() if judged else pdvc.state.motion
        if judged:
            findings, verdict = self._judged(volume, motion, findings)
            if verdict["motion"] == "none":
                return self._without_breathing(volume, findings, verdict)
        if not search.last:  # the held-out views stay unseen
            motion = pdvc.state.motion
        if self._new_mode:
            motion, findings = self._with_new_mode_judged(volume, motion, findings)
        if search.number >= SETTLING:
            moved = mean_distance(
                self._start, motion, volume, self._stage.grid, long_axis(orbit_of(self._stage.geometry))
            )
            findings = replace(findings, spread_mm=(findings.spread_mm or 0) + moved)
        if search.slow and (search.number in SLOW_AT or (search.last and SHIFT in motion.names)):
            motion, findings = self._after(search.slow, volume, motion, findings)
        if not (verdict and search.last):
            return motion, findings
        verdict = doubted(verdict, findings.spread_mm or 0, findings.shift_errors_mm or (), search.coarsest)
        return unfolded(motion), findings.with_warnings(*self._warnings).with_verdict(verdict)

    def _judged(self, volume: Array, motion: Motion, findings: ThoraxFindings) -> tuple[ThoraxFindings, Verdict]:
        """A volume adapts to a false motion and then seems to need it, so the one that never saw it competes too."""
        options, misfit = self._search.options, self._pdvc.misfit
        gains = [self._gain_over(each, still(len(motion))) for each in (volume, *self._static)]
        gain = min(gains, key=lambda gain: gain["held_back"])
        leads = leads_over_rivals(replace(misfit, views=self._pdvc.views.held_out), volume, motion)
        informed = bool(options.reference or options.space_functions or options.time_functions)
        verdict = verdict_on(support_of(gain["held_back"], leads, informed))
        return replace(findings, motion_gain=gain, rivals=leads._asdict()), verdict

    def _with_new_mode_judged(
        self, volume: Array, motion: Motion, findings: ThoraxFindings
    ) -> tuple[Motion, ThoraxFindings]:
        state, newest = self._pdvc.state, motion.names.index(self._new_mode)
        others = [j for j in range(len(motion.modes)) if j != newest]
        gain = self._gain_over(volume, with_modes(state.motion, others))
        cost = float(self._pdvc.mode_costs(state.coefficients, state.motion.amplitudes)[newest])
        kept = Gain(gain["held_back"], gain["error"]).exceeds(cost, SURE_MODE)
        tried = (findings.further_modes or {}) | {self._new_mode: FurtherMode(**gain, cost=cost, kept=kept)}
        return motion if kept else with_modes(motion, others), replace(findings, further_modes=tried)

    def _gain_over(self, volume: Array, motion: Motion) -> StoredGain:
        misfit, held_out = self._pdvc.misfit, self._pdvc.views.held_out
        residuals = misfit.residual(volume, motion), self._pdvc.state.residual
        gain = gain_between(*(misfit.by_view(each)[held_out] for each in residuals))
        before, after = (misfit.variance(each - np.roll(each, 1, 0)) for each in residuals)
        return StoredGain(held_back=gain.fraction, error=gain.error, quick=1 - after / before)

    def _after(
        self, slow: SlowSearch, volume: Array, motion: Motion, findings: ThoraxFindings
    ) -> tuple[Motion, ThoraxFindings]:
        fit = slow(self._stage, volume, motion, findings.alignment)
        findings = findings.with_steps(self._search.number, min(slow.level.grid.spacing), fit.steps)
        return fit.motion, replace(findings, alignment=fit.alignment, shift_errors_mm=tuple(fit.shift_errors.tolist()))

    def _without_breathing(
        self, volume: Array, findings: ThoraxFindings, verdict: Verdict
    ) -> tuple[Motion, ThoraxFindings]:
        """The geometry may still be wrong, and the whole patient may have shifted."""
        motion, slow = with_modes(self._pdvc.state.motion, []), self._search.slow
        if slow:
            motion, findings = self._after(replace(slow, breathes=False), [*self._static, volume][0], motion, findings)
        if not len(motion.modes):
            return still(len(motion)), findings.with_verdict(verdict)
        return motion, findings.with_verdict(verdict_on(Support(verdict["explained"], "narrow", "shift")))

    def _basis(self, volume: Array, motion: Motion) -> SpaceBasis:
        """The first level's volume is too blurred to show the pleura."""
        search, grid, orbit = self._search, self._stage.grid, orbit_of(self._stage.geometry)
        if search.options.slides and search.number > 0:
            if sliding := search.bases.sliding(volume, grid, motion, long_axis(orbit)):
                given = search.options.reference or search.options.mask or search.options.mesh
                return sliding if given else search.bases.anchored(sliding, volume, grid, motion, orbit)
            if search.last:
                self._warnings.append("No lungs were found, so the motion is smooth and does not slide at the pleura.")
        return search.bases.smooth()


def uncertainty_of(
    options: ThoraxOptions, element: float, stage: Stage, volume: Array, motion: Motion, findings: ThoraxFindings
) -> Uncertainty:
    assert findings.motion_gain is not None
    evidence = evidence_for(misfit_of(options, stage), volume, motion, element)
    return uncertainty_from(evidence, motion, findings.motion_gain["held_back"], findings.shift_errors_mm or (0, 0, 0))


def misfit_of(options: ThoraxOptions, stage: Stage) -> Misfit:
    orbit, views = orbit_of(stage.geometry), np.arange(len(stage.geometry))
    weights = half_fan_weights(orbit) * end_weights(stage.geometry, orbit)
    if options.misfit == "plain":
        pixels_wide = 0.0
    elif options.reference is None:
        pixels_wide = PIXELS_WIDE
    else:
        pixels_wide = PIXELS_WIDE_IF_KNOWN
    return Misfit(stage.projector, stage.projections, weights, views, pixels_wide, trust_in(stage.weights))


def _next_mode(motion: Motion, level: int, most: int) -> str:
    """Each level tries one more, or none. After a refusal only the heart is tried, whose rhythm is its own."""
    if not 0 < level < most:
        return ""
    none_refused = set(RELAXED[:level]) - {HEART} <= set(motion.names)
    return RELAXED[level] if none_refused or RELAXED[level] == HEART else ""


def _first_modes(options: ThoraxOptions, angles: Array, signal: Array) -> Motion:
    """The breathing signal, then the fixed time functions; none of them moves anything yet."""
    motion = with_new_mode(still(len(signal)), 0, RELAXED[0] if options.relaxed_modes else "signal", signal)
    for number, function in enumerate(options.time_functions):
        if isinstance(function, str):
            name, values = function, time_functions([function], angles, signal)[:, 0]
        else:
            name, values = f"given{number}", standardised(function)
        if name not in motion.names:
            motion = with_new_mode(motion, len(motion.modes), name, values)
    return motion
