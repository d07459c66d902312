"""`method` chooses the final solver, and the other settings still hold."""

from functools import cache

import numpy as np
import pytest
from small_chest import GRID, chest

from rtk_dynamic import Grid, gradient_norm, reconstruct
from rtk_dynamic.core.grid import resample
from rtk_dynamic.pipeline import solvers

COARSE = Grid((22, 16, 24), 16)
QUICK = {"spacing": 16, "size": COARSE.size, "quality": "fast", "relaxed_modes": 1}


@cache
def first_run():
    """Its checkpoints spare the other runs the search for the motion."""
    checkpoints = []
    reconstruct(chest()[0], on_checkpoint=checkpoints.append, **QUICK)
    return checkpoints[-2]


def final_volume(**options):
    return reconstruct(chest()[0], resume=first_run(), **QUICK | options).volume


@pytest.mark.parametrize("method", ["sart", "sirt", "lsqr", "fdk"])
def test_total_variation_smooths_the_volume_of_every_method(method):
    plain, smooth = (final_volume(method=method, total_variation=weight) for weight in (0, 0.5))
    assert gradient_norm(smooth, COARSE) < 0.95 * gradient_norm(plain, COARSE)


def test_a_preview_takes_a_third_of_the_iterations(monkeypatch):
    counts, lsqr = [], solvers.lsqr

    def counted(projector, projections, motion, iterations, *more, **keywords):
        counts.append(iterations)
        return lsqr(projector, projections, motion, iterations, *more, **keywords)

    monkeypatch.setattr(solvers, "lsqr", counted)
    final_volume(method="lsqr")
    assert set(counts) == {3}


def test_a_reference_is_kept_whatever_the_method():
    scan, thorax = chest()
    reference = resample(thorax.volume(0, GRID, 1), GRID, COARSE)
    result = reconstruct(scan, reference=(reference, COARSE), method="fdk", **QUICK)
    assert np.allclose(result.volume[1:-1], reference[1:-1], atol=1e-5)  # the end slices lie beyond the beam
    assert [text for text in result.metrics["warnings"] if "method fdk was not used" in text]
