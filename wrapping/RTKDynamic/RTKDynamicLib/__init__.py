"""rtk-dynamic from 3D Slicer's Python. It imports neither itk nor rtk_dynamic; those run in a child process."""

from rtk_dynamic.scene import Loaded, load_result

from .program import ProgramError, reconstruct

__all__ = ["Loaded", "ProgramError", "load_result", "reconstruct"]
