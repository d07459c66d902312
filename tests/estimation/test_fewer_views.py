"""Steps on fewer views or coarser voxels, with a chest whose projections are a closed form."""

from dataclasses import replace

import numpy as np
from small_chest import PIXELS

from rtk_dynamic import Grid, Motion, rms
from rtk_dynamic.core.geometry import transformed
from rtk_dynamic.core.grid import resample
from rtk_dynamic.estimation.misfit import Misfit
from rtk_dynamic.estimation.time_step import time_step
from rtk_dynamic.motion.model import still
from rtk_dynamic.phantoms.thorax import Thorax, full_turn
from rtk_dynamic.pipeline.loop import prepare
from rtk_dynamic.pipeline.preprocessing import preprocess
from rtk_dynamic.pipeline.schedule import Request
from rtk_dynamic.projectors.backends import backend_named

VIEWS, FUSED = 61, backend_named("fused")
THORAX, GEOMETRY = Thorax(np.zeros(VIEWS)), full_turn(VIEWS, PIXELS)


def stage_of(scan, spacing):
    return prepare(preprocess(Request(scan, FUSED, None, None, None, False)).coarse_level(spacing, None), scan, FUSED)


def test_the_frames_between_the_views_of_a_step_in_time_follow():
    shifts = 3 * np.sin(np.arange(VIEWS) / 3)
    scan = replace(THORAX.scan(transformed(GEOMETRY, np.eye(3), np.outer(shifts, [0, 0, 1]))), geometry=GEOMETRY)
    stage = stage_of(scan, 8)
    misfit = Misfit(stage.projector, stage.projections, np.ones((1, 1, 1)), np.arange(0, VIEWS, 3), 1.5)
    motion = Motion(Grid(1, 1), np.reshape([0, 0, 1], (1, 3, 1, 1, 1)), np.zeros((VIEWS, 1)))
    for _ in range(3):
        amplitudes = time_step(misfit, THORAX.volume(0, stage.grid), motion, 1, np.zeros(1), 0.001, 0)
        motion = replace(motion, amplitudes=amplitudes)
    found = motion.amplitudes[:, 0]
    assert rms(found - found.mean() - shifts + shifts.mean()) < 0.2 * rms(shifts)


def test_a_halved_stage_explains_its_projections_with_the_same_volume():
    fine = stage_of(THORAX.scan(GEOMETRY), 6)
    coarse = fine.halved()
    assert coarse.grid.spacing == (12, 12, 12)
    volume = resample(THORAX.volume(0, fine.grid), fine.grid, coarse.grid)
    modelled = coarse.projector.forward(volume, still(VIEWS), np.arange(VIEWS))
    assert rms(modelled - coarse.projections) < 0.02 * rms(coarse.projections)
