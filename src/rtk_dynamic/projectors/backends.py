"""The back ends, by name."""

from ..errors import InputError
from .interface import Backend


def backend_named(name: str) -> Backend:
    if name == "fused":
        from .fused.slices import fused_projector

        return fused_projector
    raise InputError(f"there is no back end {name!r}; choose fused")
