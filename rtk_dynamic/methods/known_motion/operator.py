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
    """The projection through a moving volume, with its transpose, as a SciPy operator on float32.

    It is the system d_t = B_t Γ_t f of equation 10 in Desbat et al. 2007 (doi:10.1109/IEMBS.2007.4352393). The density
    correction of lung is not linear in the volume, and is left out.

    Args:
        geometry: The views.
        grid: The reference volume's grid.
        motion: One frame for each view. By default nothing moves.
        backend: "fused", whose transpose is exact, or "rtk" or "rtk-cuda", whose transposes are approximate.

    Returns:
        An operator from a flattened reference volume [z, y, x] of attenuation per mm to flattened line integrals
        [frame, row, column].

    Examples:
        >>> operator = rtk_dynamic.projection_operator(scan.geometry, result.grid, result.motion)
        >>> projections = (operator @ result.volume.ravel()).reshape(scan.projections.shape)
        >>> back_projection = (operator.T @ projections.ravel()).reshape(result.grid.shape)
    """
    motion = still(len(geometry)) if motion is None else checked_motion(motion, len(geometry))
    return linear_operator(backend_named(backend)(geometry, grid), motion)
