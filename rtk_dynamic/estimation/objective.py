"""The one objective J, and the rule that every step must lower it. docs/objective.md explains each term.

    J = Γ(p − A_g f(x + u)) / Γ₀  +  R(f)  +  Σ_j λ_j (a_jᵀ K a_j) (σ_jᵀ Q_j σ_j)  +  R(g, shift)

p are the corrected line integrals, A_g projects in the geometry g, f is the volume and u = Σ_j σ_j(t) a_j(x) + shift
the motion. Γ is the `Misfit` in the fitted views, and Γ₀ its value when a level starts, so that every prior is weighed
against the scan's own noise. K is the basis's elastic energy, and λ and Q are the `MotionPrior`. Weights, masks and Γ₀
stay fixed within a level, and J is comparable only there.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.motion.model import Motion

from .misfit import Misfit
from .validation import Views

LENGTHS = (1, 0.5, 0.25)  # the fractions of a step that are tried; each costs a projection


@dataclass(frozen=True, eq=False)
class State:
    """A volume and a motion, the `residual` [view, row, column] that they leave, and the `priors`' terms of J."""

    volume: Array
    motion: Motion
    residual: Array
    priors: Mapping[str, float]
    coefficients: Array = field(default_factory=lambda: np.zeros(0))


class Step(NamedTuple):
    """J's `terms` after a `block`'s step was taken to this `length`, and the data term in the `held_out` views."""

    block: str
    length: float
    terms: dict[str, float]
    held_out: float


class Descent:
    """A `state` that changes only when J falls, and the `steps` that led to it."""

    def __init__(self, misfit: Misfit, views: Views, state: State, variance: float) -> None:
        self._misfit, self._views, self._variance = misfit, views, variance
        self.state, self.steps = state, [self._measured("start", 1, state)]

    def take(self, block: str, moved: Callable[[float], State], lengths: tuple[float, ...] = LENGTHS) -> float:
        """Go to the first state `moved(length)` that lowers J, and give that length; 0 if none does."""
        for length in lengths:
            state = moved(length)
            step = self._measured(block, length, state)
            if sum(step.terms.values()) < sum(self.steps[-1].terms.values()):
                self.state = state
                self.steps.append(step)
                return length
        self.steps.append(self.steps[-1]._replace(block=block, length=0))
        return 0

    def _measured(self, block: str, length: float, state: State) -> Step:
        data = self._misfit.by_view(state.residual) / self._variance
        terms = {"data": float(data[self._views.fitted].mean()), **state.priors}
        return Step(block, length, terms, float(data[self._views.held_out].mean()))
