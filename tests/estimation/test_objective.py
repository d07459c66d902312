"""The objective: it falls, each step goes down its slope, and the held-out views reach no fit."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from small_chest import QUICK, VIEWS, chest, chest_result

from rtk_dynamic import reconstruct
from rtk_dynamic.core.grid import covering
from rtk_dynamic.estimation import space_step, volume_step
from rtk_dynamic.estimation.misfit import Misfit, inner
from rtk_dynamic.estimation.objective import Descent, State
from rtk_dynamic.estimation.priors import Precision, Rhythm, causes_of, clock_of
from rtk_dynamic.estimation.time_step import time_step
from rtk_dynamic.estimation.validation import gain_between, parted
from rtk_dynamic.motion.bases.splines import SplineBasis
from rtk_dynamic.motion.model import Motion, still
from rtk_dynamic.motion.time_functions import standardised
from rtk_dynamic.pipeline.loop import prepare
from rtk_dynamic.pipeline.preprocessing import preprocess
from rtk_dynamic.pipeline.schedule import Request
from rtk_dynamic.projectors.backends import backend_named

FUSED = backend_named("fused")


def test_every_step_of_a_result_lowers_it():
    steps = chest_result().metrics["objective"]
    assert {"start", "volume", "modes", "amplitudes", "onwards"} <= {step["block"] for step in steps}
    for before, after in pairwise(steps):
        change = sum(after["terms"].values()) - sum(before["terms"].values())
        if after["block"] == "start":
            assert after["terms"]["data"] == pytest.approx(1)
        else:
            assert change < 0 if after["length"] else change == 0
    first_level = [step for step in steps if "motion" in step["terms"] and step["level"] == 0]
    assert first_level[-1]["held_out"] < 0.5 * first_level[0]["held_out"]


@pytest.mark.parametrize(("factor", "length"), [(0.5, 1), (3, 0.5), (-1, 0)])
def test_a_step_is_halved_until_it_gains_and_else_dropped(factor, length):
    residual = np.ones((12, 1, 1), np.float32)
    misfit = Misfit(None, residual, np.ones((1, 1, 1)), np.arange(12))
    start = State(None, still(12), residual, {"prior": 0.1})
    descent = Descent(misfit, parted(12), start, 1.0)
    assert descent.take("block", lambda part: replace(start, residual=(1 - factor * part) * residual)) == length
    assert descent.state.residual == pytest.approx(1 - factor * length)


@cache
def problem():
    """A misfit with uneven trust, a volume, a basis, its coefficients and their motion, none of them at the optimum."""
    scan, thorax = chest()
    prepared = preprocess(Request(scan, FUSED, None, None, None, False))
    stage, random = prepare(prepared.coarse_level(12, None), scan, FUSED), np.random.default_rng(0)
    trust = random.uniform(0.5, 1, stage.projections.shape).astype("f4")
    misfit = Misfit(stage.projector, stage.projections, np.ones((1, 1, 1), "f4"), np.arange(VIEWS), 1.0, trust)
    basis = SplineBasis(covering(prepared.box, 24), 96, bending=50)
    coefficients = random.normal(0, 1, basis.reduce(np.zeros((1, 3, *basis.control_grid.shape), "f4")).shape)
    motion = Motion(basis.control_grid, basis.expand(coefficients), standardised(thorax.breathing)[:, None])
    return misfit, thorax.volume(0, stage.grid) + np.float32(0.002), basis, coefficients.astype("f4"), motion


def misfit_sum(misfit, volume, motion):
    residual = misfit.residual(volume, motion)
    return inner(residual, misfit.weigh(residual))


def least_along(cost, nudge):
    """The length, by finite differences, at which a cost would be least."""
    behind, here, ahead = cost(-nudge), cost(0), cost(nudge)
    return nudge * (behind - ahead) / (2 * (behind - 2 * here + ahead))


def test_the_volumes_step_ends_where_finite_differences_put_the_minimum(monkeypatch):
    monkeypatch.setattr(volume_step, "ITERATIONS", 1)
    misfit, volume, _, _, motion = problem()
    volume, weight, softness = volume + np.float32(0.05), 300, 0.1  # so that no voxel reaches 0
    residual, scale = misfit.residual(volume, motion), np.ones_like(volume)

    def step(weight):
        return volume_step.volume_step(misfit, volume, motion, residual, scale, weight, softness) - volume

    def cost(length):
        moved = volume + np.float32(length) * change
        return misfit_sum(misfit, moved, motion) + weight * volume_step.total_variation(moved, softness)

    change = step(weight)
    assert np.linalg.norm(change - step(0)) > 0.1 * np.linalg.norm(change), "or the prior is not tested"
    assert least_along(cost, 0.5) == pytest.approx(1, abs=0.05)


def test_the_modes_step_ends_where_finite_differences_put_the_minimum():
    misfit, volume, basis, start, motion = problem()
    stiffness, residual = np.array([1e-3]), misfit.residual(volume, motion)
    change = space_step.space_step(misfit, volume, motion, residual, basis, start, stiffness, 2) - start

    def cost(length):
        moved = start + np.float32(length) * change
        prior = VIEWS * stiffness[0] * inner(moved, basis.roughness(moved))
        return misfit_sum(misfit, volume, replace(motion, modes=basis.expand(moved))) + prior

    assert least_along(cost, 0.5) == pytest.approx(1, abs=0.15)


def test_the_amplitudes_step_ends_where_finite_differences_put_the_minimum():
    misfit, volume, _, _, motion = problem()
    start, weights = motion.amplitudes, np.array([0.05])
    precision = Precision([Rhythm(1.0, 2.0, 3.0, 5.0)], np.arange(VIEWS), causes_of(np.sin(np.arange(VIEWS))))
    change = time_step(misfit, volume, motion, misfit.residual(volume, motion), precision, weights) - start

    def cost(length):
        moved = start + length * change
        prior = weights[0] * np.vdot(moved, precision(moved))
        return misfit_sum(misfit, volume, replace(motion, amplitudes=moved)) + prior

    assert least_along(cost, 0.5) == pytest.approx(1, abs=0.15)


def test_a_smooth_error_of_a_view_costs_nothing_however_uneven_the_trust():
    misfit = problem()[0]
    rough = np.random.default_rng(0).normal(size=misfit.projections.shape).astype("f4")
    assert misfit.variance(np.ones_like(rough)) < 1e-5 * misfit.variance(rough)


def test_a_pause_keeps_its_length():
    clock = clock_of(np.append(0.2 * np.arange(20), 8 + 0.2 * np.arange(20)), 40)
    precision = Precision([Rhythm(smoothness=2.0)], clock, np.ones((40, 1)))
    steady, quickening = clock[:, None], clock[:, None] ** 2 / 2
    assert precision(steady) == pytest.approx(steady)
    curvature = np.vdot(quickening, precision(quickening) - quickening) / 2**4
    assert curvature == pytest.approx(np.ptp(clock) - 1)  # ∫ 1 dt, between the first and the last step's middles


@pytest.mark.parametrize("times", [[0, 1, 2, 2], [0, 0, 0, 0], None])
def test_frames_without_a_time_of_their_own_still_follow_each_other(times):
    assert (np.diff(clock_of(times and np.array(times, float), 4)) > 0).all()


def test_a_gain_in_one_sector_alone_is_not_sure():
    before = np.ones(30)
    assert gain_between(before, np.random.default_rng(0).uniform(0.93, 0.97, 30)).exceeds(0.01)
    assert not gain_between(before, np.where(np.arange(30) < 3, 0.5, 1)).exceeds(0.01)


class Enough(Exception):
    pass


def test_spoiling_the_held_out_views_changes_no_fitted_value():
    """Up to the last search, which ends by fitting all views. They do judge, so they are only made a little noisier."""
    scan, states = chest()[0], []
    held_out, spoilt = parted(VIEWS).held_out, scan.projections.copy()
    noise = np.random.default_rng(0).normal(0, 0.02, spoilt[held_out].shape)
    spoilt[held_out] += np.where((spoilt[held_out] > 1) & (spoilt[held_out] < 4), noise, 0).astype("f4")

    def keep(state):
        states.append(state)
        raise Enough

    for each in (scan, replace(scan, projections=spoilt)):
        with pytest.raises(Enough):
            reconstruct(each, **QUICK, on_checkpoint=keep)
    clean, other = states
    assert clean.record["objective"][0]["held_out"] < other.record["objective"][0]["held_out"]
    np.testing.assert_array_equal(other.volume, clean.volume)
    np.testing.assert_array_equal(other.motion.modes, clean.motion.modes)
    np.testing.assert_array_equal(other.motion.amplitudes, clean.motion.amplitudes)


def test_more_regularisation_gives_a_smaller_motion():
    firm = reconstruct(chest()[0], regularisation=30, **QUICK)
    assert 0 < np.linalg.norm(firm.motion.modes[0]) < 0.9 * np.linalg.norm(chest_result().motion.modes[0])
