"""One level's search for breathing: which modes to try, and which of them to believe."""

from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypedDict

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import covering, resample
from rtk_dynamic.core.orbit import Orbit, orbit_of
from rtk_dynamic.estimation.evidence import Gain, gain_over, variances, with_modes, with_new_mode
from rtk_dynamic.estimation.misfit import Misfit, trust_in, without_streaks
from rtk_dynamic.estimation.pdvc import Pdvc, Regularisation
from rtk_dynamic.estimation.rivals import Leads, leads_over_rivals
from rtk_dynamic.estimation.uncertainty import evidence_for, uncertainty_from
from rtk_dynamic.motion.bases.interface import SpaceBasis
from rtk_dynamic.motion.model import Motion, still
from rtk_dynamic.motion.time_functions import period, standardised, time_functions
from rtk_dynamic.motion.uncertainty import Uncertainty
from rtk_dynamic.motion.unfolding import unfolded
from rtk_dynamic.pipeline.findings import Findings
from rtk_dynamic.pipeline.schedule import Stage
from rtk_dynamic.pipeline.verdict import Support, Verdict, verdict_on
from rtk_dynamic.reconstruction.metrics import soft_tissue
from rtk_dynamic.reconstruction.weights import end_weights, half_fan_weights

from .bases import ChestBases
from .breathing import breathing_signal
from .bulk import ALONE, LARGE, SHIFT, SMALL, with_bulk_shift
from .judging import support_of
from .options import RELAXED, ThoraxOptions
from .priors import prior_for
from .seeding import strongest_pattern

# All were tuned on the thorax cases of docs/accuracy.md, moving and still; the filters also on the clinic cases.
PIXELS_WIDE, CYCLES_WIDE = 1.5, 0.6  # the filters of `Misfit`
PIXELS_WIDE_IF_KNOWN = 3.0  # a given volume does not adapt to the projections, and is wrong in their finest detail
STEP_FRAMES, SEED_FRAMES = 300, 150  # at least, in a step in time and for a new mode's seed
FRAMES_A_BREATH = 10  # at least, in either
FURTHER_MODE, EITHER_GAIN = 0.055, 0.02  # what keeps a further mode: the mean of its two gains, and the lesser


class StoredGain(TypedDict):
    """A `Gain`; `held_back` is that in the validation views."""

    held_back: float
    quick: float


class FurtherMode(StoredGain):
    kept: bool


@dataclass(frozen=True)
class ThoraxFindings(Findings):
    motion_gain: StoredGain | None = None
    rivals: dict[str, float] | None = None
    further_modes: dict[str, FurtherMode] | None = None


@dataclass(frozen=True, eq=False)
class Search:
    """What the level with this `number` looks for. It is the `last` that seeks motion, or not.

    `coarsest` is the first level's voxel in mm, and `iterations` the most that the level takes.
    """

    options: ThoraxOptions
    bases: ChestBases
    coarsest: float
    number: int
    last: bool
    iterations: int
    scatter_left_in: bool

    def __call__(self, stage: Stage, volume: Array, motion: Motion) -> "ChestEstimator | None":
        breathes = any(name != SHIFT for name in motion.names)
        return ChestEstimator(self, stage, volume, motion) if self.number == 0 or breathes else None


class ChestEstimator:
    """See `Estimator`."""

    def __init__(self, search: Search, stage: Stage, volume: Array, motion: Motion) -> None:
        options, orbit, level = search.options, orbit_of(stage.geometry), search.number
        self._search, self._static = search, [volume] if level == 0 else []
        self._stage = stage
        self._warnings: list[str] = []
        known_volume, filtered = options.reference is not None, options.misfit == "filtered"

        misfit = _misfit(stage, options)
        if level == 0:
            signal = breathing_signal(misfit, volume, orbit.axis) if options.signal is None else options.signal
            motion = _first_modes(options, orbit.angles, standardised(signal))
        residual = cache(partial(misfit.residual, volume, motion))
        if filtered and stage.weights is not None:
            misfit = without_streaks(misfit, residual())
        prior = Regularisation()
        if not known_volume:
            prior = prior_for(motion, volume, stage.grid, search.coarsest)
            if filtered:
                breath = period(motion.amplitudes[:, 0])
                misfit = replace(misfit, views_wide=min(CYCLES_WIDE * breath, len(motion) / 6))

        # One more mode at each level, until one is refused.
        self._relaxed = sum(name in RELAXED for name in motion.names)
        none_refused = self._relaxed == level
        self._has_new_mode = level > 0 and none_refused and self._relaxed < (options.relaxed_modes or 0)
        if self._has_new_mode:
            coarse = covering(search.bases.control_grid.bounds, search.bases.element)
            some = misfit.thinned(_frame_stride(motion, SEED_FRAMES))
            seed = strongest_pattern(some, volume, motion, residual()[some.views], coarse)
            motion = with_new_mode(motion, self._relaxed, RELAXED[self._relaxed], seed)
            self._relaxed += 1

        basis = self._basis(stage, volume, motion, orbit)
        motion = replace(motion, tissue=soft_tissue(volume) if options.density else 0.0)
        self._misfit = misfit
        self._pdvc = Pdvc(misfit, basis, motion, self._relaxed, prior, centred=not known_volume)

    def step(self, volume: Array) -> tuple[Motion, float]:
        # The first level's verdict and the final amplitudes need every view.
        search = self._search
        exact = search.number == 0 or (search.last and self._pdvc.steps == search.iterations - 1)
        residual = self._pdvc.step(volume, 1 if exact else _frame_stride(self._pdvc.motion, STEP_FRAMES))
        return self._pdvc.motion, residual

    def finish(self, volume: Array, findings: ThoraxFindings) -> tuple[Motion, ThoraxFindings]:
        search, options, motion = self._search, self._search.options, self._pdvc.motion
        misfits = partial(variances, self._misfit, self._pdvc.validation.views)
        after, findings = cache(partial(misfits, volume, motion)), findings.with_warnings(*self._warnings)
        verdict = None
        if search.last or not _was_clear(findings):
            # A volume adapts to a false motion and then seems to need it, so the one that never saw it competes too.
            gain = gain_over(after(), *(misfits(each, still(len(motion))) for each in (volume, *self._static)))
            leads = leads_over_rivals(self._pdvc.validation, volume, motion)
            findings = replace(findings, motion_gain=_stored(gain), rivals=leads._asdict())
            informed = bool(options.reference or options.space_functions or options.time_functions)
            verdict = verdict_on(support_of(gain.validation, leads, informed))
            if verdict["motion"] == "none":
                return self._without_breathing(motion, findings, verdict)
        if self._has_new_mode:
            newest = self._relaxed - 1
            fewer = with_modes(motion, [j for j in range(len(motion.modes)) if j != newest])
            own = gain_over(after(), misfits(volume, fewer))
            kept = sum(own) / 2 >= FURTHER_MODE and min(own) >= EITHER_GAIN
            tried = {motion.names[newest]: FurtherMode(**_stored(own), kept=kept)}
            findings = replace(findings, further_modes=(findings.further_modes or {}) | tried)
            motion = motion if kept else fewer
        if options.shifts and SHIFT not in motion.names:
            motion = self._with_shift(volume, motion)
        return (unfolded(motion), findings.with_verdict(verdict)) if verdict and search.last else (motion, findings)

    def _with_shift(self, volume: Array, motion: Motion) -> Motion:
        """A large shift at the first level, and a small drift at the last unless that is as coarse as the first.

        Scatter that was left in passes for the small one.
        """
        search, stage = self._search, self._stage
        if search.number == 0:
            return with_bulk_shift(stage, self._misfit, volume, motion, LARGE)
        if search.scatter_left_in or not search.last or min(stage.grid.spacing) > 0.6 * search.coarsest:
            return motion
        coarse = stage.halved()  # a finer volume has taken up more of the drift
        misfit = _misfit(coarse, search.options)
        volume = resample(volume, stage.grid, coarse.grid)
        if misfit.pixels_wide and coarse.weights is not None:
            misfit = without_streaks(misfit, misfit.residual(volume, motion))
        return with_bulk_shift(coarse, misfit, volume, motion, SMALL)

    def _without_breathing(
        self, motion: Motion, findings: ThoraxFindings, verdict: Verdict
    ) -> tuple[Motion, ThoraxFindings]:
        """The whole patient may still have shifted."""
        search = self._search
        motion = with_modes(motion, [j for j, name in enumerate(motion.names) if name == SHIFT])
        if search.number == 0 and search.options.shifts:
            motion = with_bulk_shift(self._stage, self._misfit, self._static[0], motion, ALONE)
        if not len(motion.modes):
            return still(len(motion)), findings.with_verdict(verdict)
        return motion, findings.with_verdict(verdict_on(Support(verdict["explained"], "narrow", "shift")))

    def _basis(self, stage: Stage, volume: Array, motion: Motion, orbit: Orbit) -> SpaceBasis:
        """The first level's volume is too blurred to show the pleura."""
        search, axis = self._search, int(np.abs(orbit.axis).argmax())
        if search.options.slides and search.number > 0:
            if sliding := search.bases.sliding(volume, stage.grid, motion, axis):
                given = search.options.reference or search.options.mask or search.options.mesh
                return sliding if given else search.bases.anchored(sliding, volume, stage.grid, motion, orbit)
            if search.last:
                self._warnings.append("No lungs were found, so the motion is smooth and does not slide at the pleura.")
        return search.bases.smooth()


def uncertainty_of(
    options: ThoraxOptions, element: float, stage: Stage, volume: Array, motion: Motion, findings: ThoraxFindings
) -> Uncertainty:
    assert findings.motion_gain is not None
    evidence = evidence_for(_misfit(stage, options), volume, motion, element)
    return uncertainty_from(evidence, motion, findings.motion_gain["held_back"])


def _misfit(stage: Stage, options: ThoraxOptions) -> Misfit:
    orbit, views = orbit_of(stage.geometry), np.arange(len(stage.geometry))
    weights = half_fan_weights(orbit) * end_weights(stage.geometry, orbit)
    if options.misfit == "plain":
        pixels_wide = 0.0
    elif options.reference is None:
        pixels_wide = PIXELS_WIDE
    else:
        pixels_wide = PIXELS_WIDE_IF_KNOWN
    return Misfit(stage.projector, stage.projections, weights, views, pixels_wide, trust=trust_in(stage.weights))


def _was_clear(findings: ThoraxFindings) -> bool:
    """Breathing that a coarser level showed beyond doubt need not be judged again before the last."""
    if findings.motion_gain is None or findings.rivals is None:
        return False
    support = support_of(findings.motion_gain["held_back"], Leads(**findings.rivals), informed=False)
    return verdict_on(support)["motion"] == "found"


def _frame_stride(motion: Motion, fewest: int) -> int:
    return max(int(min(len(motion) / fewest, period(motion.amplitudes[:, 0]) / FRAMES_A_BREATH)), 1)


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


def _stored(gain: Gain) -> StoredGain:
    return {"held_back": gain.validation, "quick": gain.quick}
