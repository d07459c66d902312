import numpy as np
import pytest
from made_results import thorax_result, with_corrections

from rtk_dynamic import InputError, to_hounsfield
from rtk_dynamic.analysis.hounsfield import estimate_water


@pytest.mark.parametrize("water", [0.013, 0.019, 0.027])
def test_water_is_found_among_more_air_and_lung(water):
    # Air, lung, fat, soft tissue, bone and metal.
    volume = water * np.repeat([0, 0.3, 0.88, 1, 1.7, 12], [50000, 30000, 8000, 20000, 3000, 50])
    noisy = volume + np.random.default_rng(0).normal(0, 0.03 * water, volume.shape)
    assert estimate_water(noisy.reshape(-1, 1, 1)) == pytest.approx(water, rel=0.01)


def test_only_attenuation_is_converted():
    result = thorax_result((16.0, 14.0, 12.0))
    for volume, cause in ((to_hounsfield(result, water=0.02), "already"), (result.volume > 0.01, "label map")):
        with pytest.raises(InputError, match=cause):
            to_hounsfield(result, volume, water=0.02)


def test_air_gives_no_estimate():
    with pytest.raises(InputError, match="--water"):
        estimate_water(np.full((5, 5, 5), 1e-4))


@pytest.mark.filterwarnings("error")
def test_water_is_stated_or_the_results_own_or_estimated_with_a_warning():
    plain = thorax_result((16.0, 14.0, 12.0))
    corrected = with_corrections(plain)
    np.testing.assert_allclose(to_hounsfield(corrected), plain.volume / 2e-5 - 1000, atol=0.01)
    assert to_hounsfield(corrected, [0.019], water=0.019) == pytest.approx(0, abs=0.01)
    for result in (plain, with_corrections(plain, water_per_mm=None)):
        with pytest.warns(UserWarning, match="estimated"):
            assert to_hounsfield(result, [0.019]) == pytest.approx(0, abs=5)
    with pytest.raises(InputError, match="water_per_mm"):
        to_hounsfield(with_corrections(plain, water_per_mm="0.02"))
