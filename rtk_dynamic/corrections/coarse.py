"""Between a state's coarse volume and frames that are about as coarse."""

from dataclasses import replace

import numpy as np

from rtk_dynamic.anatomy.body import couch
from rtk_dynamic.anatomy.masks import from_axis, long_axis
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import select
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.orbit import axial_range, orbit_of
from rtk_dynamic.core.pyramid import binned_projections
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.projectors.interface import Backend, Projector
from rtk_dynamic.reconstruction.sart import Sart

from .frames import Frames
from .matter import bone_fraction
from .measurement import line_integrals, lit_primary
from .state import State
from .strengths import Strengths

# All are chosen.
VIEWS, SUBSET_SIZE = 96, 8  # that make a coarse volume, and one update of it; more add time and little else
RELAXATIONS = (1, 1, 1, 1, 1, 0.4)  # of SART's passes; the last is gentle, so that no subset leaves its mark
BLUR = 0.8  # pixels, so that the voxels can follow all that is left
KNOWN = 0.85  # of the cone's height on the axis; beyond it too few views see the volume
WELL_SEEN = 0.9  # of the field of view's radius; beyond it lies the bright rim of a cut-off body


def blurred(images: Array) -> Array:
    return binned_projections(images, (1, 1), BLUR)


def clear_of(unknown: Array) -> Array:
    """Weights that fall to 0 where a third of a `blurred` pixel is unknown, for fractions [frame, row, column]."""
    return 1 - np.minimum(3 * blurred(unknown), 1)


def yielding(frames: Frames, integrals: Array, predicted: Array) -> Array:
    """Lit line integrals whose ignored rays agree with the volume, so that blur carries no error out of them."""
    return integrals + frames.ignored[:, frames.lit_rows] * (predicted - integrals)


def projected(volume: Array, frames: Frames, state: State, backend: Backend) -> Array:
    """Line integrals [frame, lit row, column] through a volume that lies and moves as the state's does."""
    projector = backend(frames.lit_geometry, state.grid, support=state.support)
    return projector.forward(volume, state.motion, np.arange(len(frames.geometry)))


def some_views(frames: Frames, state: State, backend: Backend) -> tuple[Array, Projector, Motion]:
    """The numbers of the views of which volumes are made, their projector and their motion."""
    count = len(frames.geometry)
    views = np.unique(np.linspace(0, count - 1, min(VIEWS, count)).round().astype(int))
    projector = backend(select(frames.lit_geometry, views), state.grid, support=state.support)
    return views, projector, replace(state.motion, amplitudes=state.motion.amplitudes[views])


def lit_integrals(frames: Frames, strengths: Strengths, scatter: Array | None, bone: Array) -> Array:
    """The corrected line integrals [frame, lit row, column]."""
    return line_integrals(frames, *lit_primary(frames, strengths, scatter), strengths["hardening"], bone)[0]


def reconstructed(frames: Frames, state: State, backend: Backend) -> State:
    """With a volume from the corrected frames. The earlier one tells where bone is, and what saturated rays cross."""
    lit, (views, projector, motion) = frames.lit_rows, some_views(frames, state, backend)
    bone = projected(bone_fraction(state.volume), frames, state, backend)
    integrals, guess = lit_integrals(frames, state.strengths, state.scatter_on(frames), bone), frames.integrals[:, lit]
    if frames.limit and state.volume.any():
        beside = couch(state.volume, state.grid, orbit_of(projector.geometry))
        guess = np.clip(projected(beside, frames, state, backend), guess, frames.limit)
    integrals += frames.saturated[:, lit] * (guess - integrals)
    weights = None
    if frames.ignored.any():
        weights = clear_of(frames.ignored[views, lit])
        if state.volume.any():
            integrals = yielding(frames, integrals, projected(state.volume, frames, state, backend))
    sart = Sart(projector, backend, support=state.support, weights=weights, subset_size=SUBSET_SIZE)
    return replace(state, volume=sart.run(blurred(integrals[views]), motion, RELAXATIONS, state.volume))


def known_heights(frames: Frames) -> tuple[float, float]:
    """Between which a volume can be believed, in mm along its long axis."""
    orbit = frames.orbit
    heights = np.sign(orbit.axis[long_axis(orbit)]) * np.array(axial_range(frames.lit_geometry, orbit, 0))
    low, high = np.sort(heights.mean() + KNOWN * (heights - heights.mean()))
    return low, high


def seen(frames: Frames, grid: Grid) -> Array:
    """A mask [z, y, x] of the voxels that all views see."""
    orbit, (low, high) = frames.orbit, known_heights(frames)
    heights = grid.points()[..., long_axis(orbit)]
    return (from_axis(grid, orbit) < WELL_SEEN * orbit.radius) & (heights > low) & (heights < high)
