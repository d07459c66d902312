import numpy as np
import pytest

from rtk_dynamic import InputError
from rtk_dynamic.io.hounsfield import estimate_water


@pytest.mark.parametrize("water", [0.013, 0.019, 0.027])
def test_water_is_found_among_more_air_and_lung(water):
    # Air, lung, fat, soft tissue, bone and metal.
    volume = water * np.repeat([0, 0.3, 0.88, 1, 1.7, 12], [50000, 30000, 8000, 20000, 3000, 50])
    noisy = volume + np.random.default_rng(0).normal(0, 0.03 * water, volume.shape)
    assert estimate_water(noisy.reshape(-1, 1, 1)) == pytest.approx(water, rel=0.01)


def test_air_gives_no_estimate():
    with pytest.raises(InputError, match="--water"):
        estimate_water(np.full((5, 5, 5), 1e-4))
