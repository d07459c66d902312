"""A step in time across a pause, with a chest whose projections are a closed form."""

from dataclasses import replace

import numpy as np
from small_chest import PIXELS

from rtk_dynamic import Grid, Motion, rms
from rtk_dynamic.core.geometry import transformed
from rtk_dynamic.estimation.misfit import Misfit
from rtk_dynamic.estimation.pdvc import MotionPrior, Pdvc
from rtk_dynamic.estimation.priors import Rhythm, clock_of
from rtk_dynamic.estimation.validation import parted
from rtk_dynamic.motion.bases.given_fields import FieldBasis
from rtk_dynamic.phantoms.thorax import Thorax, full_turn
from rtk_dynamic.pipeline.loop import prepare
from rtk_dynamic.pipeline.preprocessing import preprocess
from rtk_dynamic.pipeline.schedule import Request
from rtk_dynamic.projectors.backends import backend_named

VIEWS, FUSED = 61, backend_named("fused")
THORAX, GEOMETRY = Thorax(np.zeros(VIEWS)), full_turn(VIEWS, PIXELS)


def test_the_held_out_frames_follow_by_their_times():
    held_out = parted(VIEWS).held_out
    times = np.cumsum(np.where(np.isin(np.arange(VIEWS), held_out), 4.0, 1.0))  # each comes after a pause
    shifts = 3 * np.sin(times / 4)
    scan = replace(THORAX.scan(transformed(GEOMETRY, np.eye(3), np.outer(shifts, [0, 0, 1]))), geometry=GEOMETRY)
    stage = prepare(preprocess(Request(scan, FUSED, None, None, None, False)).coarse_level(8, None), scan, FUSED)
    misfit = Misfit(stage.projector, stage.projections, np.ones((1, 1, 1)), np.arange(VIEWS), 1.5)
    motion = Motion(Grid(1, 1), np.reshape([0, 0, 1], (1, 3, 1, 1, 1)), shifts[:, None] / 3)
    basis = FieldBasis(motion.control_grid, [lambda points: np.broadcast_to([0.0, 0, 1], points.shape)])

    def errors(clock):
        pdvc = Pdvc(
            misfit, basis, MotionPrior([1e-6], [Rhythm(1.0)]), THORAX.volume(0, stage.grid), motion, clock, None
        )
        for _ in range(3):
            pdvc.cycle()
        found = pdvc.state.motion.amplitudes[:, 0] * pdvc.state.motion.modes[0, 2].item()
        return found - found.mean() - shifts + shifts.mean()

    timed, counted = errors(clock_of(times, VIEWS)), errors(clock_of(None, VIEWS))
    assert rms(timed) < 0.2 * rms(shifts)
    assert rms(timed[held_out]) < 0.5 * rms(counted[held_out])
