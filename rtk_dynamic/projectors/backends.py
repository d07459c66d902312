"""The back ends, by name."""

import warnings
from functools import partial

from rtk_dynamic.core.errors import InputError

from .interface import Backend

BACKENDS = ("fused", "rtk", "rtk-cuda")


def backend_named(name: str) -> Backend:
    if name not in BACKENDS:
        raise InputError(f"there is no back end {name!r}; choose from {', '.join(BACKENDS)}")
    if name == "fused":
        from rtk_dynamic.projectors.fused.slices import fused_projector

        return fused_projector
    from rtk_dynamic.projectors.rtk.installation import WARPS_ON_CPU, obstacle

    if cause := obstacle(cuda=name == "rtk-cuda"):
        raise InputError(f"the back end {name} cannot run: {cause}")
    from rtk_dynamic.projectors.rtk.devices import Cpu, Cuda
    from rtk_dynamic.projectors.rtk.projector import RtkProjector

    if name == "rtk":
        return partial(RtkProjector, device=Cpu())
    warnings.warn(f"The back end rtk-cuda only projects on the device: {WARPS_ON_CPU}.", stacklevel=1)
    return partial(RtkProjector, device=Cuda())
