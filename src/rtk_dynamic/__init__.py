"""A sharp volume and its motion from one cone-beam CT scan.

The names in `__all__` are the public interface; every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .errors import InputError
    from .geometry import Geometry
    from .grid import Grid
    from .io.given_motion import read_motion
    from .io.points import read_points
    from .io.results import read_result, write_result
    from .io.rtk_scans import write_scan
    from .io.scans import read_scan
    from .io.signals import read_signal
    from .motion.from_fields import motion_from_fields, motion_from_phases, motion_from_transforms
    from .motion.model import Motion
    from .pipeline.api import estimate_motion, reconstruct
    from .pipeline.compensation import compensate
    from .pipeline.operator import projection_operator
    from .pipeline.result import Result
    from .scan import Scan

__version__ = "0.1.0"

__all__ = [
    "Geometry",
    "Grid",
    "InputError",
    "Motion",
    "Result",
    "Scan",
    "compensate",
    "estimate_motion",
    "motion_from_fields",
    "motion_from_phases",
    "motion_from_transforms",
    "projection_operator",
    "read_motion",
    "read_points",
    "read_result",
    "read_scan",
    "read_signal",
    "reconstruct",
    "write_result",
    "write_scan",
]

# Names load on first use, so that `--help` does not wait for NumPy, Numba or ITK.
_HOMES = {
    "Geometry": "geometry",
    "Grid": "grid",
    "InputError": "errors",
    "Motion": "motion.model",
    "Result": "pipeline.result",
    "Scan": "scan",
    "compensate": "pipeline.compensation",
    "estimate_motion": "pipeline.api",
    "motion_from_fields": "motion.from_fields",
    "motion_from_phases": "motion.from_fields",
    "motion_from_transforms": "motion.from_fields",
    "projection_operator": "pipeline.operator",
    "read_motion": "io.given_motion",
    "read_points": "io.points",
    "read_result": "io.results",
    "read_scan": "io.scans",
    "read_signal": "io.signals",
    "reconstruct": "pipeline.api",
    "write_result": "io.results",
    "write_scan": "io.rtk_scans",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
