"""The back ends on RTK, of which CUDA is skipped without a device."""

import pytest

from rtk_dynamic.projectors.rtk.installation import obstacle

NO_CUDA = obstacle(cuda=True)
BACKENDS = ["rtk", pytest.param("rtk-cuda", marks=pytest.mark.skipif(bool(NO_CUDA), reason=str(NO_CUDA)))]
