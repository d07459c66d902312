"""Reconstruction with a motion that is given (Desbat et al. 2007, doi:10.1109/IEMBS.2007.4352393)."""

from rtk_dynamic.methods import Method

from .options import KnownMotionOptions

METHOD = Method(__name__, KnownMotionOptions, implied_by="motion")
