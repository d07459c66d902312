"""The choice between the plain `Warp` and the compiled one."""

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid

from .warp import Warp

WORTH_COMPILING = 2**21  # voxels; fewer are warped in less time than Numba takes to load


def warp_for(volume: Array, grid: Grid, frames: int) -> Warp:
    """The kind of `Warp` that is faster for so many whole frames."""
    if frames * grid.count < WORTH_COMPILING:
        return Warp(volume, grid)
    from .compiled_warp import CompiledWarp  # loads Numba

    return CompiledWarp(volume, grid)
