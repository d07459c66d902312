"""From the panel's own frames and a state to line integrals at one energy, with a weight for each ray."""

from collections.abc import Callable

import numpy as np

from rtk_dynamic.anatomy.body import couch
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.orbit import pixel_size
from rtk_dynamic.core.pyramid import bin_centres, binned_geometry, binning
from rtk_dynamic.core.threads import in_slabs
from rtk_dynamic.motion.model import still
from rtk_dynamic.projectors.interface import Backend

from .frames import Frames, between
from .matter import bone_fraction
from .measurement import line_integrals, lit_primary
from .ray_weights import noise_weights, saturated_weights, usual_variance
from .state import State


def converted(frames: Frames, state: State, volume: Array, grid: Grid, backend: Backend) -> tuple[Array, Array]:
    """Line integrals and their variances [frame, lit row, column]. The volume tells of bone and of saturated rays."""
    lit, geometry, hardening = frames.lit_rows, frames.lit_geometry, state.strengths["hardening"]
    # To save two stacks of memory, the answers take the place of the signals.
    integrals, variances = lit_primary(frames, state.strengths, state.scatter_on(frames))
    bone = _projected(bone_fraction(volume), grid, geometry, backend) if hardening else lambda slab: None
    beside = _projected(couch(volume, grid, frames.orbit), grid, geometry, backend) if frames.saturated.any() else None

    def convert(slab: slice) -> None:
        found, variances[slab] = line_integrals(frames, integrals[slab], variances[slab], hardening, bone(slab))
        if beside is not None:
            guess = np.clip(beside(slab), frames.integrals[slab, lit], frames.limit)
            np.copyto(found, guess, where=frames.saturated[slab, lit])
        integrals[slab] = found

    in_slabs(convert, integrals)
    return integrals, variances


def weighed(frames: Frames, integrals: Array, variances: Array, by_noise: bool) -> tuple[Array, float]:
    """The rays' weights, which overwrite `variances`, and the usual variance if they go `by_noise`; else 0."""
    usual = usual_variance(integrals[::8, ::2, ::2], variances[::8, ::2, ::2]) if by_noise else 0.0
    weights, pitch = variances, pixel_size(frames.lit_geometry)

    def weigh(slab: slice) -> None:
        weights[slab] = noise_weights(variances[slab], usual) if by_noise else 1
        clipped = frames.saturated[slab, frames.lit_rows]
        if clipped.any():
            np.copyto(weights[slab], saturated_weights(clipped, pitch), where=clipped)

    in_slabs(weigh, weights)
    return weights, usual


def _projected(volume: Array, grid: Grid, geometry: Geometry, backend: Backend) -> Callable[[slice], Array]:
    """Line integrals through a still volume for some frames, found on pixels as coarse as its voxels."""
    bins, count = binning(geometry, min(grid.spacing)), len(geometry)
    coarse = backend(binned_geometry(geometry, bins), grid).forward(volume, still(count), np.arange(count))
    down, across = (
        between(bin_centres(n, factor), np.arange(n)) for n, factor in zip(geometry.shape, bins, strict=True)
    )
    return lambda slab: down @ coarse[slab] @ across.T
