"""Several successive scans of an object that keeps deforming (Ruymbeek and Vanroose)."""

from rtk_dynamic.methods import Method

from .options import OpticalFlowOptions

METHOD = Method(__name__, OpticalFlowOptions)
