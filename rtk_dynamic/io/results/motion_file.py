"""motion.npz: all of a `Motion`, with the axes and the times of its scan. docs/results.md lists the arrays."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.motion.model import Motion

from .archives import grid_arrays, grid_from, open_archive, write_archive

VERSION = 1


class StoredMotion(NamedTuple):
    motion: Motion
    frame_of_reference: str
    times: Array | None


def motion_arrays(motion: Motion) -> dict[str, Any]:
    return {
        **grid_arrays(motion.control_grid, "lattice"),
        "modes": motion.modes,
        "amplitudes": motion.amplitudes,
        "names": np.array(motion.names, str),
        "tissue": float(motion.tissue),
    }


def motion_from(arrays: Mapping[str, Array]) -> Motion:
    names, tissue = tuple(str(name) for name in arrays["names"]), float(arrays["tissue"])
    return Motion(grid_from(arrays, "lattice"), arrays["modes"], arrays["amplitudes"], names=names, tissue=tissue)


def write_motion(path: Path, stored: StoredMotion) -> None:
    arrays = motion_arrays(stored.motion) | {"frame_of_reference": stored.frame_of_reference}
    write_archive(path, "motion", VERSION, arrays if stored.times is None else arrays | {"times": stored.times})


def read_motion_file(path: Path) -> StoredMotion:
    with open_archive(path, "motion", VERSION) as arrays:
        motion, axes = motion_from(arrays), str(arrays["frame_of_reference"])
        if axes not in ("lps", "rtk"):
            raise InputError(f"the frame of reference {axes!r} is unknown")
        times = frozen(arrays["times"], "times", (len(motion),)) if "times" in arrays else None
        return StoredMotion(motion, axes, times)
