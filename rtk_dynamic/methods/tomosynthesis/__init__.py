"""A few views through a slab that moves in its plane (Barbieri et al. 2024, doi:10.1088/2057-1976/ad6773)."""

from rtk_dynamic.methods import Method

from .options import TomosynthesisOptions

METHOD = Method(__name__, TomosynthesisOptions)
