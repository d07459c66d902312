"""One level's search for breathing: which modes to try, and which of them to believe."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TypedDict

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import covering
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.estimation.evidence import Gain, gain_over, variances, with_modes, with_new_mode
from rtk_dynamic.estimation.misfit import Misfit, trust_in, without_streaks
from rtk_dynamic.estimation.pdvc import Pdvc, Regularisation
from rtk_dynamic.estimation.uncertainty import evidence_for, uncertainty_from
from rtk_dynamic.motion.bases.interface import SpaceBasis
from rtk_dynamic.motion.model import Motion, still
from rtk_dynamic.motion.time_functions import period, standardised, time_functions
from rtk_dynamic.motion.uncertainty import Uncertainty
from rtk_dynamic.motion.unfolding import unfolded
from rtk_dynamic.pipeline.findings import Findings
from rtk_dynamic.pipeline.schedule import Stage
from rtk_dynamic.reconstruction.metrics import soft_tissue
from rtk_dynamic.reconstruction.weights import end_weights, half_fan_weights

from .bases import ChestBases
from .breathing import breathing_signal
from .options import RELAXED, ThoraxOptions
from .seeding import strongest_pattern

# All were tuned on the thorax cases of docs/accuracy.md, moving and still; the filters also on the clinic cases.
PIXELS_WIDE, CYCLES_WIDE = 1.5, 0.6  # the filters of `Misfit`
PIXELS_WIDE_IF_KNOWN = 3.0  # a given volume does not adapt to the projections, and is wrong in their finest detail
# Limits on `Gain`. A motion must pass the first in the validation views, and either of the next two.
NO_MOTION, QUICK_GAIN, SLOW_GAIN = 0.1, 0.15, 0.6
DOUBTFUL = 0.3
FURTHER_MODE, EITHER_GAIN = 0.07, 0.02  # what keeps a further mode: the mean of its two gains, and the lesser
MANY_BREATHS, STIFFEST = 20, 4  # with fewer breaths the prior stiffens, up to this factor


class StoredGain(TypedDict):
    """A `Gain`; `held_back` is that in the validation views."""

    held_back: float
    quick: float


class FurtherMode(StoredGain):
    kept: bool


@dataclass(frozen=True)
class ThoraxFindings(Findings):
    motion_gain: StoredGain | None = None
    further_modes: dict[str, FurtherMode] | None = None


@dataclass(frozen=True, eq=False)
class Search:
    """What the level with this `number` looks for. It is the `last` that seeks motion, or not."""

    options: ThoraxOptions
    bases: ChestBases
    number: int
    last: bool

    def __call__(self, stage: Stage, volume: Array, motion: Motion) -> "ChestEstimator | None":
        found_still = self.number > 0 and not len(motion.modes)
        return None if found_still else ChestEstimator(self, stage, volume, motion)


class ChestEstimator:
    """See `Estimator`."""

    def __init__(self, search: Search, stage: Stage, volume: Array, motion: Motion) -> None:
        options, orbit, level = search.options, orbit_of(stage.geometry), search.number
        self._search, self._static = search, [volume] if level == 0 else []
        self._warnings: list[str] = []
        known_volume, filtered = options.reference is not None, options.misfit == "filtered"

        misfit = _misfit(stage, options)
        if level == 0:
            signal = breathing_signal(misfit, volume, orbit.axis) if options.signal is None else options.signal
            motion = _first_modes(options, orbit.angles, standardised(signal))
        if filtered and stage.weights is not None:
            misfit = without_streaks(misfit, misfit.residual(volume, motion))
        prior = Regularisation()
        if not known_volume:
            breath = period(motion.amplitudes[:, 0])
            if filtered:
                misfit = replace(misfit, views_wide=min(CYCLES_WIDE * breath, len(motion) / 6))
            # With few breaths, each depth is seen from few directions, and the volume's errors can pass for motion.
            stiffer = np.clip(MANY_BREATHS * breath / len(motion), 1, STIFFEST)
            prior = replace(prior, stiffness=prior.stiffness * stiffer)

        # One more mode at each level, until one is refused.
        self._relaxed = sum(name in RELAXED for name in motion.names)
        none_refused = self._relaxed == level
        self._has_new_mode = level > 0 and none_refused and self._relaxed < (options.relaxed_modes or 0)
        if self._has_new_mode:
            coarse = covering(search.bases.control_grid.bounds, search.bases.element)
            seed = strongest_pattern(misfit, volume, motion, coarse)
            motion = with_new_mode(motion, self._relaxed, RELAXED[self._relaxed], seed)
            self._relaxed += 1

        basis = self._basis(stage, volume, motion, axis=int(np.abs(orbit.axis).argmax()))
        motion = replace(motion, tissue=soft_tissue(volume) if options.density else 0.0)
        self._misfit = misfit
        self._pdvc = Pdvc(misfit, basis, motion, self._relaxed, prior, centred=not known_volume)

    def step(self, volume: Array) -> tuple[Motion, float]:
        residual = self._pdvc.step(volume)
        return self._pdvc.motion, residual

    def finish(self, volume: Array, findings: ThoraxFindings) -> tuple[Motion, ThoraxFindings]:
        motion = self._pdvc.motion
        misfits = partial(variances, self._misfit, self._pdvc.validation.views)
        after = misfits(volume, motion)
        # A volume adapts to a false motion and then seems to need it, so the one that never saw it competes too.
        gain = gain_over(after, *(misfits(each, still(len(motion))) for each in (volume, *self._static)))
        findings = replace(findings.with_warnings(*self._warnings), motion_gain=_stored(gain))
        if gain.validation < NO_MOTION or (gain.quick < QUICK_GAIN and gain.validation < SLOW_GAIN):
            return still(len(motion)), findings.with_warnings(
                f"No motion was found. The best estimate {_explains(gain)}, as scatter alone could. "
                "The volume is not compensated."
            )
        if self._search.last and (gain.validation < DOUBTFUL or gain.quick < QUICK_GAIN):
            findings = findings.with_warnings(
                f"The motion is doubtful: it {_explains(gain)}. Compare the volume with the static one."
            )
        if self._has_new_mode:
            newest = self._relaxed - 1
            fewer = with_modes(motion, [j for j in range(len(motion.modes)) if j != newest])
            own = gain_over(after, misfits(volume, fewer))
            kept = sum(own) / 2 >= FURTHER_MODE and min(own) >= EITHER_GAIN
            tried = {motion.names[newest]: FurtherMode(**_stored(own), kept=kept)}
            findings = replace(findings, further_modes=(findings.further_modes or {}) | tried)
            motion = motion if kept else fewer
        return unfolded(motion) if self._search.last else motion, findings

    def _basis(self, stage: Stage, volume: Array, motion: Motion, axis: int) -> SpaceBasis:
        """The first level's volume is too blurred to show the pleura."""
        search = self._search
        if search.options.slides and search.number > 0:
            if sliding := search.bases.sliding(volume, stage.grid, motion, axis):
                return sliding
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


def _explains(gain: Gain) -> str:
    return (
        f"explains {max(gain.validation, 0):.0%} of the mismatch in the validation views and "
        f"{max(gain.quick, 0):.0%} of what changes from view to view"
    )
