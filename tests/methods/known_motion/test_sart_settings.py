"""The settings that RTK's SART has too: λ, positivity and the size of a subset."""

from argparse import ArgumentParser
from dataclasses import replace

import numpy as np
import pytest
from moving_pebbles import MAPS, OUTPUT, VIEWS, breathing, error

from rtk_dynamic import InputError, motion_from_transforms, reconstruct
from rtk_dynamic.cli.options import OPTIONS, add_scan_flags, given
from rtk_dynamic.reconstruction.metrics import rms

MOTION = motion_from_transforms(MAPS)


def volume(scan=None, **settings):
    return reconstruct(scan or breathing(), motion=MOTION, **OUTPUT, **settings).volume


def test_small_steps_are_proportional_to_the_relaxation():
    first, second, third = (volume(iterations=1, positivity=False, relaxation=each) for each in (0.001, 0.002, 0.004))
    assert rms(third - second) / rms(second - first) == pytest.approx(2, abs=0.03)


def test_the_defaults_can_be_spelled_out():
    assert np.array_equal(volume(iterations=1), volume(iterations=1, relaxation=1, positivity=True, subset_size=16))


@pytest.mark.parametrize("method", ["sart", "sirt"])
def test_without_positivity_the_solver_is_linear(method):
    scan = breathing()
    noise = np.random.default_rng(0).normal(0, 0.02, scan.projections.shape) * (scan.projections > 0.3)
    more, less = (replace(scan, projections=scan.projections + sign * noise) for sign in (1, -1))
    settings = {"method": method, "iterations": 2}
    free = [volume(each, positivity=False, **settings) for each in (more, scan, less)]
    assert free[0].min() < 0 <= volume(more, **settings).min()
    assert rms(free[0] + free[2] - 2 * free[1]) < 1e-3 * rms(free[0] - free[2])


@pytest.mark.parametrize("size", [1, 7, VIEWS])
def test_each_subset_makes_one_update_and_any_size_converges(size):
    reports = set()

    def progress(fraction, stage):
        if stage == "volume at 4 mm":
            reports.add(fraction)

    result = reconstruct(breathing(), motion=MOTION, **OUTPUT, iterations=2, subset_size=size, progress=progress)
    # Two passes with the motion and two without, and each of these runs also reports its start.
    assert len(reports) == 4 * -(-VIEWS // size) + 2
    assert error(result.volume) < 0.7 * error(result.static)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"relaxation": 2}, "below 2"),
        ({"relaxation": 0}, "above 0"),
        ({"subset_size": 0}, "at least 1"),
        ({"method": "lsqr", "relaxation": 0.3}, "belongs to the method sart"),
        ({"method": "sirt", "subset_size": 4}, "belongs to the method sart"),
        ({"method": "fdk", "positivity": True}, "cannot enforce positivity"),
    ],
)
def test_what_a_solver_cannot_honour_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        volume(**settings)


def test_they_have_flags():
    parser = ArgumentParser()
    add_scan_flags(parser)
    options = parser.parse_args(["--relaxation", "0.3", "--no-positivity", "--subset-size", "1"])
    assert given(options, OPTIONS) == {"relaxation": 0.3, "positivity": False, "subset_size": 1}
