"""The support and the box of matter that moves far. The plain hull holds only what all frames have in common."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry, select
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.orbit import orbit_of, pixel_size
from rtk_dynamic.motion.model import Motion, interpolate
from rtk_dynamic.projectors.interface import Backend

from .extent import hull
from .preprocessing import SHORTEST_KNOWN_ARC, Preprocessed, preprocess
from .schedule import Level, Request, SolverFactory

UPRIGHT = 0.999  # the cosine above which the rotation axis counts as one of the grid's
PROBES = 500  # points at which a motion's reach is measured


def preprocess_with_motion(request: Request, motion: Motion) -> Preprocessed:
    """Its support and box hold the matter in every frame and in the reference state."""

    def roomy_hull(
        backend: Backend, geometry: Geometry, projections: Array, grid: Grid, axis: Array, radius: float
    ) -> Array:
        points = grid.points().reshape(-1, 3)
        shifts = np.cross(_displacements(motion, points[np.linalg.norm(np.cross(points, axis), axis=1) < radius]), axis)
        room = np.linalg.norm(np.maximum(shifts.max(0), 0) - np.minimum(shifts.min(0), 0), axis=1).max()
        across = orbit_of(geometry).across
        pixels = min(int(room / pixel_size(geometry)[across - 1]), projections.shape[across])
        widened = ndimage.maximum_filter1d(projections, 2 * pixels + 1, across)
        swept = hull(backend, geometry, widened, grid, axis, radius)
        # A small body that moves along the axis, or off the panel, has no ray in common with itself in all frames.
        missed = hull(backend, geometry, projections, grid, axis, radius, motion) & ~swept
        return swept | ndimage.maximum_filter(missed, 2 * ceil(room / min(grid.spacing)) + 1)

    prepared = _flat(preprocess(request, roomy_hull, SHORTEST_KNOWN_ARC))
    grid, support = prepared.support
    points = _some(grid.points()[support].clip(*prepared.box))
    reached = (points + _displacements(motion, points)).reshape(-1, 3)
    beyond = np.array([reached.min(0), reached.max(0)]) - prepared.box
    voxels = np.round(beyond.clip([[-np.inf], [0]], [[0], [np.inf]]) / prepared.grid.spacing)
    return replace(prepared, box=prepared.box + voxels * prepared.grid.spacing)


def preprocess_scans(request: Request, scans: Sequence[Array]) -> Preprocessed:
    """Its support and box hold the matter in each of some successive scans, which are arrays of frame numbers."""

    def joint_hull(
        backend: Backend, geometry: Geometry, projections: Array, grid: Grid, axis: Array, radius: float
    ) -> Array:
        return np.any([hull(backend, select(geometry, v), projections[v], grid, axis, radius) for v in scans], 0)

    return _flat(preprocess(request, joint_hull))


class PreprocessedSlice(Preprocessed):
    """For a panel of one line. Its levels are one slice, thick enough to hold the whole of every ray."""

    def coarse_level(self, spacing: float, solver: SolverFactory | None, **details: Any) -> Level:
        return self._flattened(super().coarse_level(spacing, solver, **details))

    def final_level(self, solver: SolverFactory | None, **details: Any) -> Level:
        return self._flattened(super().final_level(solver, **details))

    def _flattened(self, level: Level) -> Level:
        along, grid = np.abs(self.orbit.axis) > UPRIGHT, level.grid
        thick = Grid(
            np.where(along, 1, grid.size),
            np.where(along, np.maximum(self.box[1] - self.box[0], min(grid.spacing)), grid.spacing),
            np.where(along, self.box.mean(0), grid.origin),
        )
        return replace(level, grid=thick, voxel_offset=tuple(np.where(along, 0, level.voxel_offset).tolist()))


def _flat(prepared: Preprocessed) -> Preprocessed:
    lines = prepared.scan.geometry.shape[2 - prepared.orbit.across]
    return PreprocessedSlice(**vars(prepared)) if lines == 1 else prepared


def _some(points: Array) -> Array:
    return points[np.random.default_rng(0).permutation(len(points))[:PROBES]]


def _displacements(motion: Motion, points: Array) -> Array:
    """u [frame, point, xyz] at some of the points."""
    some = _some(points) if len(points) > PROBES else points
    modes = np.array([interpolate(mode, motion.control_grid, some) for mode in motion.modes]).reshape(-1, len(some), 3)
    return np.tensordot(motion.amplitudes, modes, 1)
