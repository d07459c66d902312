"""Several successive scans of an object that keeps deforming (Ruymbeek and Vanroose, arXiv:1905.00723)."""

from rtk_dynamic.methods import Method

from .options import OpticalFlowOptions

METHOD = Method(__name__, OpticalFlowOptions)
