import numpy as np
import pytest

from rtk_dynamic.core.arrays import along, times
from rtk_dynamic.core.threads import using_threads

RANDOM = np.random.default_rng(0)
LARGE = RANDOM.random((2, 70, 61, 83), np.float32)  # several slabs


@pytest.mark.parametrize("axis", range(4))
def test_a_product_that_is_shared_between_threads_is_the_plain_one(axis):
    matrix = RANDOM.random((50, LARGE.shape[axis]))
    with using_threads(3):
        found = along(matrix, LARGE, axis)
    np.testing.assert_allclose(found, np.moveaxis(np.tensordot(matrix, LARGE, (1, axis)), 0, axis), rtol=1e-5)


def test_a_mask_multiplies_every_field():
    with using_threads(3):
        assert np.array_equal(times(LARGE[0], LARGE), LARGE[0] * LARGE)
