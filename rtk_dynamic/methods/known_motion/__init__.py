"""Reconstruction with a motion that is given (Desbat et al. 2007)."""

from rtk_dynamic.methods import Method

from .options import KnownMotionOptions

METHOD = Method(__name__, KnownMotionOptions, implied_by="motion")
