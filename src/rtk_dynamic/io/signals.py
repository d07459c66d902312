"""A breathing signal from a file."""

import numpy as np

from ..arrays import Array, frozen
from ..scan import Scan
from .privacy import PathLike, naming


def read_signal(path: PathLike, scan: Scan) -> Array:
    """One value for each frame of the scan."""
    with naming(path):
        return frozen(np.loadtxt(path), "the signal", (len(scan),))
