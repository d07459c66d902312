"""The back ends, by name."""

from ..errors import InputError
from .interface import Backend


def backend_named(name: str) -> Backend:
    if name == "fused":
        from .fused.projector import FusedProjector

        return FusedProjector
    raise InputError(f"there is no back end {name!r}; choose fused")
