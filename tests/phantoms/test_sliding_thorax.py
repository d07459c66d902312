import numpy as np
import pytest

from rtk_dynamic import Grid, InputError
from rtk_dynamic.phantoms.anatomy import BONE, LUNG, TISSUE
from rtk_dynamic.phantoms.ellipsoids import attenuation
from rtk_dynamic.phantoms.sliding_thorax import SlidingThorax, distances_from_pleura

# Exhale, the diaphragm alone, the chest alone, and a deep breath of both.
DIAPHRAGM, CHEST = [0, 1, 0, 1.5], [0, 0, 1, 2]
THORAX = SlidingThorax(DIAPHRAGM, expansion=CHEST)
RIBS = distances_from_pleura() > 0


@pytest.mark.parametrize("axes", ["lps", "rtk"])
def test_landmarks_stay_in_their_ribs_and_vessels(axes):
    thorax = SlidingThorax(DIAPHRAGM, axes, expansion=CHEST)
    for frame, points in enumerate(thorax.tracks()):
        np.testing.assert_allclose(attenuation(thorax.solid(frame), points), np.where(RIBS, BONE, TISSUE))
    assert np.median(attenuation(thorax.solid(0), points[~RIBS])) == pytest.approx(LUNG)


def test_the_diaphragm_moves_vessels_past_still_ribs_and_the_chest_moves_both():
    exhale, diaphragm, chest, both = THORAX.tracks()
    at_pleura = (distances_from_pleura() > -16) & ~RIBS
    assert at_pleura.sum() > 20 and RIBS.sum() > 100
    assert (exhale - diaphragm)[at_pleura, 2].mean() > 8
    np.testing.assert_allclose(diaphragm[RIBS], exhale[RIBS], atol=1e-9)
    np.testing.assert_allclose(diaphragm[:, :2], exhale[:, :2], atol=1e-9)
    np.testing.assert_allclose(chest[:, 2], exhale[:, 2], atol=1e-9)
    assert np.linalg.norm(chest - exhale, axis=1)[RIBS].mean() > 3
    np.testing.assert_allclose(both - exhale, 1.5 * (diaphragm - exhale) + 2 * (chest - exhale), atol=1e-9)


def test_the_dome_sinks_by_15_mm():
    line = Grid((1, 1, 200), 0.25, (-70, 0, -80))
    exhale, inhale = (0.25 * (THORAX.volume(frame, line) > 0.012).argmin() for frame in (0, 1))
    assert exhale - inhale == pytest.approx(15, abs=0.3)


def test_the_lungs_keep_their_mass_and_nothing_is_negative():
    grid = Grid((68, 48, 64), 4, (-134, -100, -130))
    masses = []
    for frame in (0, 3):
        volume = THORAX.volume(frame, grid, 1)
        assert volume.min() > -1e-6
        masses.append(volume[(volume > 1e-4) & (volume < TISSUE / 2)].sum())
    assert masses[1] == pytest.approx(masses[0], rel=0.03)


def test_both_modes_need_the_same_frames():
    with pytest.raises(InputError, match="expansion"):
        SlidingThorax([0, 1], expansion=[0])
