"""What a volume and a motion leave unexplained in the projections."""

import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.core.threads import using_threads
from rtk_dynamic.motion.model import Motion, still
from rtk_dynamic.projectors.backends import backend_named
from rtk_dynamic.projectors.interface import Projector
from rtk_dynamic.reconstruction.units import attenuation_for

VIEWS_AT_ONCE = 64


def residuals(
    scan: Scan,
    volume: ArrayLike,
    grid: Grid,
    motion: Motion | None = None,
    *,
    backend: str = "fused",
    threads: int | None = None,
) -> Array:
    """The residual fields p − Π[f(x + u)] of a reference volume [z, y, x], as line integrals [frame, row, column].

    Matter outside `grid` stays in the residual, so give a grid that holds all that the rays of interest cross.

    Args:
        scan: The projections p and their geometry. Nothing is corrected.
        volume: The reference volume f, as attenuation per mm. Hounsfield units are converted, with a warning.
        grid: Where its voxels lie.
        motion: The DVF u of each frame. By default nothing moves.
        backend: As in `reconstruct`.
        threads: As in `reconstruct`.

    Returns:
        What is left of each projection.

    Examples:
        >>> moving = rtk_dynamic.residuals(scan, result.volume, result.grid, result.motion)
        >>> static = rtk_dynamic.residuals(scan, result.static, result.grid)
        >>> rtk_dynamic.rms(moving) < rtk_dynamic.rms(static)
        True
    """
    motion = still(len(scan)) if motion is None else motion
    if len(motion) != len(scan):
        raise InputError(f"the motion has {len(motion)} frames, but the scan {len(scan)}")
    values = frozen(volume, "volume", grid.shape, np.float32)
    with using_threads(threads):
        values, conversions = attenuation_for(scan, values, grid, "volume")
        for conversion in conversions:
            warnings.warn(conversion, stacklevel=2)
        projector = backend_named(backend)(scan.geometry, grid)
        return np.concatenate(list(in_batches(projector, scan.projections, values, motion)))


def in_batches(projector: Projector, projections: Array, volume: Array, motion: Motion) -> Iterator[Array]:
    """The residual fields of one run of views after another."""
    for views in np.array_split(np.arange(len(motion)), -(-len(motion) // VIEWS_AT_ONCE)):
        yield projections[views] - projector.forward(volume, motion, views)
