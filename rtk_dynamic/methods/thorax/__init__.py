"""A breathing chest in a cone-beam scan (Jailin et al. 2021, doi:10.1088/1361-6560/ac309e)."""

from rtk_dynamic.methods import Method

from .options import ThoraxOptions

METHOD = Method(__name__, ThoraxOptions, breathes=True)
