"""The beam's fit follows a panel that is moved after the first estimate."""

import numpy as np
import pytest

from rtk_dynamic import Beam, Grid, Scan
from rtk_dynamic.core.geometry import cropped, transposed
from rtk_dynamic.core.panel_alignment import Misalignment, realigned
from rtk_dynamic.motion.model import still
from rtk_dynamic.phantoms.ellipsoids import voxelise
from rtk_dynamic.phantoms.linac.imaging import Linac, measure, water_cylinder
from rtk_dynamic.phantoms.thorax import full_turn
from rtk_dynamic.pipeline.alignment import alignment_from
from rtk_dynamic.pipeline.checkpoint import Checkpoint
from rtk_dynamic.pipeline.correcting import corrector_for
from rtk_dynamic.pipeline.cost import Progress
from rtk_dynamic.projectors.backends import backend_named

VIEWS, CYLINDER, GRID = 24, water_cylinder(100, 400), Grid((32, 56, 32), 8)
ERRORS = Misalignment(offset_mm=3.0, tilt_degrees=0.6)


@pytest.mark.parametrize("turned", [False, True], ids=["upright", "transposed"])
def test_a_renewal_fits_the_beam_in_the_corrected_geometry(turned):
    stated = transposed(full_turn(VIEWS, (24, 48))) if turned else full_turn(VIEWS, (24, 48))
    true, linac = realigned(stated, ERRORS), Linac(bow_tie=0, opening=0.75, full_scale=None)
    integrals = -np.log(measure([CYLINDER] * VIEWS, transposed(true) if turned else true, linac))
    scan = Scan(integrals.swapaxes(1, 2) if turned else integrals, stated, beam=Beam(kv=120, bow_tie=False))
    corrector, progress = corrector_for(scan, None, None, backend_named("fused"), fast=True), Progress(1, None)
    first = corrector.first(still(VIEWS), progress)
    states = (
        Checkpoint(
            1, GRID, voxelise(CYLINDER, GRID, 2), still(VIEWS), {"alignment": alignment_from(each, 0 * each, each)}
        )
        for each in (3 * np.array(ERRORS), np.array(ERRORS))
    )
    far_off, renewal = (corrector.renewed(state, True, progress) for state in states)

    before, wrong, after = (each.facts["corrections"] for each in (first, far_off, renewal))
    lit = cropped(stated, slice(*after["rays"]["lit_rows"]), slice(*after["rays"]["lit_columns"]))
    assert lit.shape != stated.shape
    np.testing.assert_allclose(renewal.geometry.first_pixel, lit.first_pixel, atol=1e-6)
    assert len({each["values"]["scatter"]["value"] for each in (before, wrong, after)}) == 3
    assert after["values"]["scatter"]["value"] == pytest.approx(1, abs=0.15)
