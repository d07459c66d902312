import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from small_chest import GRID, chest

from rtk_dynamic import Grid, InputError, Motion, edge_rise, gradient_norm, residuals, rms, smallest_jacobian

FINE = Grid((30, 40, 90), (1, 0.8, 0.5))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_gaussian_edge_rises_over_its_closed_form(sign):
    volume = 2 + sign * ndtr(FINE.points()[..., 2] / 3)
    assert edge_rise(volume, FINE, (1, 2, -20), (1, 2, 20)) == pytest.approx(2 * 3 * ndtri(0.9), rel=0.02)
    with pytest.raises(InputError, match="no edge"):
        edge_rise(volume, FINE, (-9, 0, 1), (9, 0, 1))


def test_a_ramp_has_its_squared_slope_as_gradient_norm():
    assert gradient_norm(FINE.points() @ [1, -2, 3], FINE) == pytest.approx(14, rel=1e-4)


def test_a_stretch_has_its_determinant_as_jacobian():
    motion = Motion(FINE, [np.moveaxis(FINE.points() * [0.1, 0.2, -0.3], -1, 0)], [[0.0], [2.0]])
    assert smallest_jacobian(motion) == pytest.approx(1.2 * 1.4 * 0.4, rel=1e-3)


def test_rms_counts_only_its_region():
    assert rms([[3, 100], [-3, 100]], [True, False]) == 3
    with pytest.raises(InputError, match="empty"):
        rms([1, 2], [False, False])


def test_the_residual_of_the_true_volume_is_small_until_the_thorax_breathes():
    volume, middle = chest(0)[1].volume(0, GRID, 3), np.s_[:, 8:-8]
    quiet, breathing = (residuals(chest(depth)[0], volume, GRID)[middle] for depth in (0, 1.5))
    assert rms(quiet) < 0.02 * rms(chest(0)[0].projections)
    assert np.corrcoef([rms(view) for view in breathing], chest()[1].breathing)[0, 1] > 0.9
