"""P-DVC that starts from an optical flow, with powers of time as time functions: the flow need not stay steady."""

from dataclasses import replace
from typing import Any

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.estimation.misfit import Misfit, trust_in
from rtk_dynamic.estimation.pdvc import MotionPrior, Pdvc
from rtk_dynamic.estimation.priors import clock_of
from rtk_dynamic.motion.bases.thin_plate import ThinPlateBasis
from rtk_dynamic.motion.flows import in_powers
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.motion.unfolding import unfolded
from rtk_dynamic.pipeline.schedule import Stage, Update
from rtk_dynamic.projectors.interface import Projector
from rtk_dynamic.reconstruction.weights import half_fan_weights

from .steady_flow import FlowFindings, Refined, Series, voxel_of

# All were tuned on the phantoms of data_recipes/ruymbeek_tables.py.
BETTER = 0.15  # the fraction of the misfit that P-DVC must remove; it finds less by fitting the voxels' own error
STIFFNESS = 50.0  # of the correction, for each voxel
ELEMENTS = 8  # of its splines, along the longest side
POWERS = 3  # of time, at least


def refinement(stage: Stage, volume: Array, motion: Motion, **details: Any) -> "Refinement | None":
    return Refinement(stage, volume, motion, **details) if len(motion.modes) else None


class Refinement:
    """See `Estimator`. The flow stands unless the validation views fit clearly better.

    The unknown is a correction, so that smoothing it takes no detail from the flow.
    """

    def __init__(self, stage: Stage, volume: Array, flow: Motion, *, series: Series, reference: slice) -> None:
        self._flow, self._series, self._reference = flow, series, reference
        start = in_powers(flow, series.clock, max(len(flow.modes), POWERS))
        self._about = About(stage.projector, start.modes)
        weights = half_fan_weights(orbit_of(stage.geometry))
        views, trust = np.arange(len(flow)), trust_in(stage.weights)
        misfit = Misfit(self._about, stage.projections, weights, views, pixels_wide=2.0, trust=trust)
        element = max(np.ptp(flow.control_grid.bounds, axis=0).max() / ELEMENTS, 3 * voxel_of(stage.grid))
        prior = MotionPrior(STIFFNESS / np.prod(stage.grid.spacing) * np.arange(1, len(start.modes) + 1))
        nothing = replace(start, modes=0 * start.modes)
        basis, clock = ThinPlateBasis(flow.control_grid, element), clock_of(stage.scan.times, len(flow))
        self._pdvc = Pdvc(misfit, basis, prior, volume, nothing, clock, stage.voxel_scale())

    def cycle(self, volume: Array, update: Update) -> tuple[Array, float]:
        residual = self._pdvc.cycle()
        return self._pdvc.state.volume, residual

    def finish(self, volume: Array, findings: FlowFindings) -> tuple[Motion, FlowFindings]:
        # The first step is the volume's, so that the flow has had its turn too.
        steps = self._pdvc.descent.steps
        gain = 1 - steps[-1].held_out / steps[1].held_out
        motion = unfolded(self._about.whole(self._pdvc.state.motion)) if gain > BETTER else self._flow
        findings = replace(findings, refinement=Refined(held_back_gain=gain, kept=gain > BETTER))
        return self._series.handed_on(motion, self._reference), findings


class About:
    """A `Projector` whose motions are corrections to some fixed modes [mode, xyz, z, y, x]."""

    def __init__(self, projector: Projector, modes: Array) -> None:
        self._projector, self._modes = projector, modes
        self.geometry, self.grid = projector.geometry, projector.grid

    def whole(self, correction: Motion) -> Motion:
        return replace(correction, modes=self._modes + correction.modes)

    def forward(self, volume: Array, motion: Motion, views: Array) -> Array:
        return self._projector.forward(volume, self.whole(motion), views)

    def back(self, projections: Array, motion: Motion, views: Array) -> Array:
        return self._projector.back(projections, self.whole(motion), views)

    def linearise(self, volume: Array, motion: Motion, views: Array, fields: Array, mix: Array) -> Array:
        return self._projector.linearise(volume, self.whole(motion), views, fields, mix)

    def gradient(
        self, volume: Array, motion: Motion, views: Array, residuals: Array, wanted: Array | None = None
    ) -> Array:
        return self._projector.gradient(volume, self.whole(motion), views, residuals, wanted)
