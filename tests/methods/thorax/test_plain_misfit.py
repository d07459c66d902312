"""`misfit="plain"`, the least squares of Jailin et al., beside the filtered misfit of the default."""

from dataclasses import replace
from functools import cache

import numpy as np
from small_chest import QUICK, VIEWS, chest, chest_result, track_error

from rtk_dynamic import reconstruct, rms


@cache
def plain_result():
    return reconstruct(chest()[0], misfit="plain", **QUICK)


def test_it_finds_the_breathing_in_ideal_projections():
    assert track_error(plain_result().motion, chest()[1]) < 0.25
    assert not plain_result().metrics["warnings"]


def test_it_reads_jitter_of_the_exposure_as_motion_and_the_default_does_not():
    scan, thorax = chest()
    jittered = replace(scan, projections=scan.projections + np.random.default_rng(0).normal(0, 0.05, (VIEWS, 1, 1)))
    start = thorax.middle_frame
    landmarks = thorax.tracks()[start]

    def change_in_mm(steady, **options):
        result = reconstruct(jittered, **QUICK, **options)
        return rms(np.linalg.norm(result.track(landmarks, start) - steady.track(landmarks, start), axis=-1))

    # Measured: 0.31 and 0.04 mm. The volume still sees the jitter, so the default changes a little too.
    assert change_in_mm(plain_result(), misfit="plain") > 0.18
    assert change_in_mm(chest_result()) < 0.1
