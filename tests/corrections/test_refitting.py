"""The beam's fit follows a panel that is moved after the first estimate."""

from dataclasses import replace

import numpy as np
import pytest

from rtk_dynamic import Beam, Grid, Scan
from rtk_dynamic.core.geometry import cropped, transposed
from rtk_dynamic.core.panel_alignment import realigned
from rtk_dynamic.corrections import estimate
from rtk_dynamic.motion.model import still
from rtk_dynamic.phantoms.ellipsoids import voxelise
from rtk_dynamic.phantoms.linac.imaging import Linac, measure, water_cylinder
from rtk_dynamic.phantoms.thorax import full_turn
from rtk_dynamic.pipeline.checkpoint import Checkpoint
from rtk_dynamic.pipeline.correcting import corrector_for
from rtk_dynamic.pipeline.cost import Progress
from rtk_dynamic.projectors.backends import backend_named

VIEWS, CYLINDER, GRID = 24, water_cylinder(100, 400), Grid((32, 56, 32), 8)


def moved(geometry):
    return realigned(geometry, 3.0, 0.01)


@pytest.mark.parametrize("turned", [False, True], ids=["upright", "transposed"])
def test_a_refit_moves_the_stated_panel_and_renewals_keep_it(turned, monkeypatch):
    stated = transposed(full_turn(VIEWS, (24, 48))) if turned else full_turn(VIEWS, (24, 48))
    true, linac = moved(stated), Linac(bow_tie=0, opening=0.75, full_scale=None)
    integrals = -np.log(measure([CYLINDER] * VIEWS, transposed(true) if turned else true, linac))
    scan = Scan(integrals.swapaxes(1, 2) if turned else integrals, stated, beam=Beam(kv=120, bow_tie=False))
    corrector, progress = corrector_for(scan, None, None, backend_named("fused"), fast=True), Progress(1, None)
    first = corrector.first(still(VIEWS), progress)
    truth = Checkpoint(1, GRID, voxelise(CYLINDER, GRID, 2), still(VIEWS), {})
    with monkeypatch.context() as patch:
        patch.delattr(estimate, "simulate")  # no photons
        corrector.refitted(truth, lambda geometry: replace(geometry, first_pixel=geometry.first_pixel + 1), progress)
        refit = corrector.refitted(truth, moved, progress)
    renewal = corrector.renewed(truth, True, progress)

    before, after, later = (each.facts["corrections"] for each in (first, refit, renewal))
    lit = cropped(true, slice(*after["rays"]["lit_rows"]), slice(*after["rays"]["lit_columns"]))
    assert lit.shape != true.shape
    for each in (refit, renewal):
        for part in ("first_pixel", "row_step", "column_step"):
            np.testing.assert_allclose(getattr(each.geometry, part), getattr(lit, part), atol=1e-6)
    assert before["values"]["scatter"] != after["values"]["scatter"] == later["values"]["scatter"]
    assert after["values"]["scatter"]["value"] == pytest.approx(1, abs=0.15)
