"""rtk-dynamic from 3D Slicer's Python. It imports neither itk nor rtk_dynamic; those run in a child process."""

from .program import ProgramError, reconstruct
from .scene import Loaded, load_result
from .tracking import track_markups, track_segments

__all__ = ["Loaded", "ProgramError", "load_result", "reconstruct", "track_markups", "track_segments"]
