"""A breathing chest in a cone-beam scan (Jailin et al. 2021)."""

from rtk_dynamic.methods import Method

from .options import ThoraxOptions

METHOD = Method(__name__, ThoraxOptions, breathes=True)
