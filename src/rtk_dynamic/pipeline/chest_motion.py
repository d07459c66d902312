"""One level's search for breathing: which modes to try, and which of them to believe."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..estimation.breathing import breathing_signal, period
from ..estimation.chest_bases import ChestModel
from ..estimation.evidence import gain, with_modes, with_new_mode
from ..estimation.misfit import Misfit
from ..estimation.pdvc import Pdvc, Regularisation
from ..grid import Grid
from ..metrics import soft_tissue
from ..motion.model import Motion, still
from ..motion.time_functions import standardised, time_functions
from ..motion.unfolding import unfolded
from ..orbit import orbit_of
from ..reconstruction.weights import offset_weights
from .schedule import Stage

RELAXED = ("breathing", "second", "third", "fourth", "fifth", "sixth")
SEEDS = ("signal", "slope", "square", "linear", "absolute", "sine")  # the time function that each starts from
# Shares of the misfit, in views held back, that the whole motion and each further mode must explain.
NO_MOTION, DOUBTFUL, FURTHER_MODE = 0.1, 0.3, 0.02


@dataclass(frozen=True, eq=False)
class Search:
    """What one level looks for; see the options of the preset `thorax`. `relaxed` is the most modes that it may have."""

    lattice: Grid
    model: ChestModel
    first: bool
    last: bool
    relaxed: int
    signal: Array | None
    time_functions: Sequence[str | Array]
    density: bool
    known_volume: bool
    regularisation: Regularisation
    px: float = 2.0
    tw: float = 0.6

    def __call__(self, stage: Stage, volume: Array, motion: Motion) -> "ChestEstimator | None":
        return ChestEstimator(self, stage, volume, motion) if self.first or len(motion.modes) else None


class ChestEstimator:
    """See `Estimator`."""

    def __init__(self, search: Search, stage: Stage, volume: Array, motion: Motion) -> None:
        self._search, self._warnings = search, []
        orbit = orbit_of(stage.geometry)
        misfit = Misfit(stage.projector, stage.projections, offset_weights(orbit), np.arange(len(motion)), search.px)
        if search.first:
            signal = breathing_signal(misfit, volume, orbit.axis) if search.signal is None else search.signal
            motion = _first_modes(search, orbit.angles, standardised(signal))
        self._relaxed = sum(name in RELAXED for name in motion.names)
        if not search.first and 0 < self._relaxed < search.relaxed:
            motion = _with_further_mode(motion, self._relaxed, orbit.angles)
            self._relaxed += 1
        if not search.known_volume:
            misfit = replace(misfit, views_wide=min(search.tw * period(motion.amplitudes[:, 0]), len(motion) / 6))
        basis = None
        if search.model.slides and not search.first:
            axis = int(np.abs(orbit.axis).argmax())
            basis = search.model.sliding_basis(search.lattice, volume, stage.grid, motion, axis)
            if basis is None and search.last:
                self._warnings.append("No lungs were found, so the motion is smooth and does not slide at the pleura.")
        motion = replace(motion, tissue=soft_tissue(volume) if search.density else 0.0)
        basis = basis or search.model.smooth_basis(search.lattice)
        self._pdvc = Pdvc(misfit, basis, motion, self._relaxed, search.regularisation, not search.known_volume)

    def step(self, volume: Array) -> tuple[Motion, float]:
        residual = self._pdvc.step(volume)
        return self._pdvc.motion, residual

    def finish(self, volume: Array, record: dict[str, Any]) -> Motion:
        motion, held_back = self._pdvc.motion, self._pdvc.held_back
        everything = list(range(len(motion.modes)))
        gains = {motion.names[j]: gain(held_back, volume, motion, [j]) for j in range(1, self._relaxed)}
        whole = gain(held_back, volume, motion, everything)
        record["held_back_gain"] = {"all": whole, **gains}
        record["warnings"] += self._warnings
        if whole < NO_MOTION:
            record["warnings"].append(
                f"No motion was found: the best estimate explains only {max(whole, 0):.0%} of the mismatch in views "
                "held back from the fit. The volume is not compensated."
            )
            return still(len(motion))
        if whole < DOUBTFUL and self._search.last:
            record["warnings"].append(
                f"The motion is doubtful: it explains only {whole:.0%} of the mismatch in views held back from the "
                "fit. Compare the volume with the static one."
            )
        if gains and gains[motion.names[self._relaxed - 1]] < FURTHER_MODE:
            motion = with_modes(motion, [j for j in everything if j != self._relaxed - 1])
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


def _with_further_mode(motion: Motion, place: int, angles: Array) -> Motion:
    seed = time_functions([SEEDS[place]], angles, motion.amplitudes[:, 0])[:, 0]
    known = motion.amplitudes[:, :place]
    return with_new_mode(
        motion, place, RELAXED[place], standardised(seed - known @ np.linalg.lstsq(known, seed, None)[0])
    )
