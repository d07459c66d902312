"""The back ends, by name."""

from functools import partial

from ..errors import InputError
from .interface import Backend

BACKENDS = ("fused", "rtk", "rtk-cuda")


def backend_named(name: str) -> Backend:
    if name not in BACKENDS:
        raise InputError(f"there is no back end {name!r}; choose from {', '.join(BACKENDS)}")
    if name == "fused":
        from .fused.slices import fused_projector

        return fused_projector
    from .rtk.installation import obstacle

    if cause := obstacle(cuda=name == "rtk-cuda"):
        raise InputError(f"the back end {name} cannot run: {cause}")
    from .rtk.devices import Cpu, Cuda
    from .rtk.projector import RtkProjector

    return partial(RtkProjector, device=Cuda() if name == "rtk-cuda" else Cpu())
