"""One level's search for breathing: which modes to try, and which of them to believe."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid, covering
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.estimation.evidence import gain_over, variances, with_modes, with_new_mode
from rtk_dynamic.estimation.misfit import Misfit, trust_in, without_streaks
from rtk_dynamic.estimation.pdvc import Pdvc, Regularisation
from rtk_dynamic.motion.model import Motion, still
from rtk_dynamic.motion.time_functions import period, standardised, time_functions
from rtk_dynamic.motion.unfolding import unfolded
from rtk_dynamic.pipeline.schedule import Stage
from rtk_dynamic.reconstruction.metrics import soft_tissue
from rtk_dynamic.reconstruction.weights import end_weights, half_fan_weights

from .bases import ChestModel
from .breathing import breathing_signal
from .seeding import strongest_pattern

RELAXED = ("breathing", "second", "third", "fourth", "fifth", "sixth")
PIXELS_WIDE, CYCLES_WIDE = 1.5, 0.6  # the filters of `Misfit`
PIXELS_WIDE_IF_KNOWN = 3.0  # a given volume does not adapt to the projections, and is wrong in their finest detail
# Limits on `Gain`. A motion must pass the first in views held back, and either of the next two.
NO_MOTION, QUICK_GAIN, SLOW_GAIN = 0.1, 0.15, 0.6
DOUBTFUL = 0.3
MANY_BREATHS = 20
FURTHER_MODE, EITHER_GAIN = 0.07, 0.02  # what keeps a further mode: the mean of its two gains, and the lesser


@dataclass(frozen=True, eq=False)
class Search:
    """What one level looks for; see the options of the preset `thorax`. `relaxed` is the most such modes."""

    control_grid: Grid
    model: ChestModel
    number: int
    last: bool
    relaxed: int
    signal: Array | None
    time_functions: Sequence[str | Array]
    density: bool
    known_volume: bool
    regularisation: Regularisation

    def __call__(self, stage: Stage, volume: Array, motion: Motion) -> "ChestEstimator | None":
        return ChestEstimator(self, stage, volume, motion) if not self.number or len(motion.modes) else None


class ChestEstimator:
    """See `Estimator`."""

    def __init__(self, search: Search, stage: Stage, volume: Array, motion: Motion) -> None:
        self._search, self._warnings = search, []
        orbit = orbit_of(stage.geometry)
        weights = half_fan_weights(orbit) * end_weights(stage.geometry, orbit)
        views = np.arange(len(motion))
        wide = PIXELS_WIDE_IF_KNOWN if search.known_volume else PIXELS_WIDE
        misfit = Misfit(stage.projector, stage.projections, weights, views, wide, trust=trust_in(stage.weights))
        if not search.number:
            signal = breathing_signal(misfit, volume, orbit.axis) if search.signal is None else search.signal
            motion = _first_modes(search, orbit.angles, standardised(signal))
        if stage.weights is not None:
            misfit = without_streaks(misfit, misfit.residual(volume, motion))
        self._relaxed = sum(name in RELAXED for name in motion.names)
        # One more mode at each level, until one is refused.
        self._has_new_mode = 0 < self._relaxed == search.number < search.relaxed
        prior = search.regularisation
        if not search.known_volume:
            breath = period(motion.amplitudes[:, 0])
            misfit = replace(misfit, views_wide=min(CYCLES_WIDE * breath, len(motion) / 6))
            # With few breaths, each depth is seen from few directions, and the volume's errors can pass for motion.
            prior = replace(prior, stiffness=prior.stiffness * np.clip(MANY_BREATHS * breath / len(motion), 1, 4))
        if self._has_new_mode:
            seed = strongest_pattern(misfit, volume, motion, covering(search.control_grid.bounds, search.model.element))
            motion = with_new_mode(motion, self._relaxed, RELAXED[self._relaxed], seed)
            self._relaxed += 1
        basis = None
        if search.model.slides and search.number:
            axis = int(np.abs(orbit.axis).argmax())
            basis = search.model.sliding_basis(search.control_grid, volume, stage.grid, motion, axis)
            if basis is None and search.last:
                self._warnings.append("No lungs were found, so the motion is smooth and does not slide at the pleura.")
        motion = replace(motion, tissue=soft_tissue(volume) if search.density else 0.0)
        basis = basis or search.model.smooth_basis(search.control_grid)
        self._misfit, self._static = misfit, [] if search.number else [volume]
        self._pdvc = Pdvc(misfit, basis, motion, self._relaxed, prior, not search.known_volume)

    def step(self, volume: Array) -> tuple[Motion, float]:
        residual = self._pdvc.step(volume)
        return self._pdvc.motion, residual

    def finish(self, volume: Array, record: dict[str, Any]) -> Motion:
        motion = self._pdvc.motion
        record["warnings"] += self._warnings
        misfits = partial(variances, self._misfit, self._pdvc.held_back.views)
        after = misfits(volume, motion)
        # A volume adapts to a false motion and then seems to need it, so the one that never saw it competes too.
        whole = gain_over(after, *(misfits(each, still(len(motion))) for each in (volume, *self._static)))
        record["motion_gain"] = whole._asdict()
        if whole.held_back < NO_MOTION or (whole.quick < QUICK_GAIN and whole.held_back < SLOW_GAIN):
            record["warnings"].append(
                f"No motion was found. The best estimate explains {max(whole.held_back, 0):.0%} of the mismatch in "
                f"views held back from the fit and {max(whole.quick, 0):.0%} of what changes from view to view, as "
                "scatter alone could. The volume is not compensated."
            )
            return still(len(motion))
        if self._search.last and (whole.held_back < DOUBTFUL or whole.quick < QUICK_GAIN):
            record["warnings"].append(
                f"The motion is doubtful: it explains {whole.held_back:.0%} of the mismatch in views held back from "
                f"the fit and {max(whole.quick, 0):.0%} of what changes from view to view. Compare the volume with "
                "the static one."
            )
        if self._has_new_mode:
            newest = self._relaxed - 1
            fewer = with_modes(motion, [j for j in range(len(motion.modes)) if j != newest])
            gain = gain_over(after, misfits(volume, fewer))
            kept = sum(gain) / 2 >= FURTHER_MODE and min(gain) >= EITHER_GAIN
            record.setdefault("further_modes", {})[motion.names[newest]] = gain._asdict() | {"kept": kept}
            motion = motion if kept else fewer
        return unfolded(motion) if self._search.last else motion


def _first_modes(search: Search, angles: Array, signal: Array) -> Motion:
    """The breathing signal, then the fixed time functions; none of them moves anything yet."""
    motion = with_new_mode(still(len(signal)), 0, RELAXED[0] if search.relaxed else "signal", signal)
    for number, function in enumerate(search.time_functions):
        named = isinstance(function, str)
        values = (
            time_functions([function], angles, signal)[:, 0] if isinstance(function, str) else standardised(function)
        )
        if (name := str(function) if named else f"given{number}") not in motion.names:
            motion = with_new_mode(motion, len(motion.modes), name, values)
    return motion
