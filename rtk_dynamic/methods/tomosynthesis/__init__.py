"""A few views through a slab that moves in its plane (Barbieri et al. 2024)."""

from rtk_dynamic.methods import Method

from .options import TomosynthesisOptions

METHOD = Method(__name__, TomosynthesisOptions)
