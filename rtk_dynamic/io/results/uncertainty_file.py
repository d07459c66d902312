"""uncertainty.npz: all of an `Uncertainty`. docs/results.md lists the arrays."""

from pathlib import Path

from rtk_dynamic.motion.uncertainty import Uncertainty

from .archives import grid_arrays, grid_from, open_archive, write_archive

VERSION = 1
ARRAYS = ("modes", "amplitudes", "unmodelled", "frame_factors")


def write_uncertainty(path: Path, uncertainty: Uncertainty) -> None:
    arrays = {name: getattr(uncertainty, name) for name in ARRAYS}
    write_archive(path, "uncertainty", VERSION, arrays | grid_arrays(uncertainty.control_grid, "lattice"))


def read_uncertainty(path: Path) -> Uncertainty | None:
    """None if there is no such file."""
    if not path.exists():
        return None
    with open_archive(path, "uncertainty", VERSION) as arrays:
        return Uncertainty(grid_from(arrays, "lattice"), *(arrays[name] for name in ARRAYS))
