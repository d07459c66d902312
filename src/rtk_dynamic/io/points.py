"""Points from a file."""

import numpy as np

from ..arrays import Array
from .privacy import PathLike, naming


def read_points(path: PathLike, frame_of_reference: str = "lps") -> Array:
    """Points [point, xyz] in mm."""
    with naming(path):
        return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)
