"""The projector for other people's solvers."""

from scipy.sparse.linalg import LinearOperator

from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.motion.model import Motion, checked_motion, still
from rtk_dynamic.projectors.backends import backend_named
from rtk_dynamic.reconstruction.lsqr import linear_operator


def projection_operator(
    geometry: Geometry, grid: Grid, motion: Motion | None = None, *, backend: str = "fused"
) -> LinearOperator:
    """The projection through a moving volume, with its exact transpose, as a SciPy operator on float32.

    It takes a flattened reference volume [z, y, x] on `grid` to flattened line integrals [frame, row, column]. A
    change of lung density is not linear in the volume, and is left out.
    """
    motion = still(len(geometry)) if motion is None else checked_motion(motion, len(geometry))
    return linear_operator(backend_named(backend)(geometry, grid), motion)
