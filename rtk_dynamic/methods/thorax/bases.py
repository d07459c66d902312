"""The space basis for a chest, built from the current volume."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rtk_dynamic.anatomy.anchors import mobility_of, spine_of
from rtk_dynamic.anatomy.lungs import cavity, segment_lungs, towards_diaphragm
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid, resample
from rtk_dynamic.core.orbit import Orbit
from rtk_dynamic.estimation.validation import slow_part
from rtk_dynamic.motion.bases.anchored import AnchoredBasis
from rtk_dynamic.motion.bases.given_fields import FieldBasis
from rtk_dynamic.motion.bases.interface import SpaceBasis
from rtk_dynamic.motion.bases.sliding import SlidingBasis
from rtk_dynamic.motion.bases.tetrahedra import locate
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.motion.shift import without_shift

from .options import ThoraxOptions
from .spaces import SPACES, cubic_splines

# Both in mm, and tuned on the thorax cases of docs/accuracy.md.
GAP = 10.0  # see `SlidingBasis`
BRIDGE = 20.0  # see `cavity`
SPINE_GIVE = 5.0  # mm: a move of the spine costs as much as a strain of that move over this length
QUICK_ENOUGH = 0.2  # of an amplitude's variance. A sudden shift of the whole patient has less than 0.1
FEWEST_NODES = 8  # of the control grid within the pleura: one cell


@dataclass(frozen=True, eq=False)
class ChestBases:
    """Builds the bases that the options name on one control grid, with elements of `element` mm."""

    control_grid: Grid
    element: float
    options: ThoraxOptions

    def smooth(self) -> SpaceBasis:
        """The basis while no lungs are known."""
        if self.options.space_functions:
            return FieldBasis(self.control_grid, self.options.space_functions)
        return SPACES[self.options.space_name].smooth(self.control_grid, self.element, self.options)

    def sliding(self, volume: Array, grid: Grid, motion: Motion, axis: int) -> SlidingBasis | None:
        """The basis that slides at the pleura, which is sought anew in each volume; None if there are no lungs."""
        mask = self._sliding_part(volume, grid, motion, axis)
        inside = SPACES[self.options.space_name].inside
        if inside is None or (mask > 0.5).sum() < FEWEST_NODES:
            return None
        wall = None if self.options.still_wall else cubic_splines(self.control_grid, self.element, self.options)
        return SlidingBasis(inside(self.control_grid, self.element, self.options, mask), wall, mask, GAP)

    def anchored(self, basis: SlidingBasis, volume: Array, grid: Grid, motion: Motion, orbit: Orbit) -> SpaceBasis:
        """A chest's basis, with the couch and the air still, and the spine held in the modes that breathe."""
        axis, amplitudes = int(np.abs(orbit.axis).argmax()), without_shift(motion).amplitudes
        volume = resample(volume, grid, self.control_grid)
        quick = np.var(amplitudes - slow_part(amplitudes, orbit), 0) / np.maximum(np.var(amplitudes, 0), 1e-12)
        springs = np.zeros((len(quick), 3, *volume.shape), np.float32)
        springs[quick > QUICK_ENOUGH] = spine_of(volume, self.control_grid, axis, basis.mask) / SPINE_GIVE**2
        return AnchoredBasis(basis, mobility_of(volume, self.control_grid, axis), springs)

    def _sliding_part(self, volume: Array, grid: Grid, motion: Motion, axis: int) -> Array:
        control_grid, options = self.control_grid, self.options
        if options.mask is not None:
            labels, their_grid = options.mask
            return resample((labels != 0).astype(np.float32), their_grid, control_grid)
        if options.mesh is not None:
            _, barycentric = locate(options.mesh, control_grid.points().reshape(-1, 3))
            return (barycentric.min(1) > -1e-6).reshape(control_grid.shape)
        lungs = segment_lungs(resample(volume, grid, control_grid), control_grid, axis)
        if not lungs.any():
            return lungs
        downwards = towards_diaphragm(lungs, resample(motion.modes[0], motion.control_grid, control_grid), axis)
        mask = cavity(lungs, control_grid, axis, downwards, BRIDGE).astype(np.float32)
        # An edge about one node wide, without the voxels' steps.
        return np.clip(3 * ndimage.gaussian_filter(mask, 1, mode="nearest") - 1, 0, 1)
