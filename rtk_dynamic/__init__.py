"""A sharp volume and its motion from one cone-beam CT scan.

The names in `__all__` are the public interface; every submodule is private.
"""

import lazy_loader

__version__ = "0.1.0"

# The names are listed in __init__.pyi. They load on first use, so that `--help` does not wait for NumPy, Numba or ITK.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
