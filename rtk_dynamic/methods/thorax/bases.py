"""The space basis for a chest, built from the current volume."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid, resample
from rtk_dynamic.motion.bases.given_fields import FieldBasis
from rtk_dynamic.motion.bases.interface import NodalBasis, SpaceBasis
from rtk_dynamic.motion.bases.sliding import SlidingBasis
from rtk_dynamic.motion.bases.splines import SplineBasis
from rtk_dynamic.motion.bases.tetrahedra import Mesh, TetrahedralBasis, locate
from rtk_dynamic.motion.model import Motion

from .lungs import cavity, segment_lungs, towards_diaphragm
from .meshing import mesh_mask

SPACES = ("sliding", "spline", "hexahedra", "tetrahedra")


@dataclass(frozen=True, eq=False)
class ChestModel:
    """Which basis to build; see the options of the preset `thorax`. Lengths are in mm."""

    space: str = "sliding"
    element: float = 40.0
    nodes: int = 600
    still_wall: bool = False
    mask: tuple[Array, Grid] | None = None
    mesh: Mesh | None = None
    functions: Sequence[Callable[[Array], Array]] = ()
    bending: float = 0.0
    gap: float = 10.0
    bridge: float = 20.0

    @property
    def slides(self) -> bool:
        return self.space in ("sliding", "tetrahedra") and not self.functions

    def smooth_basis(self, control_grid: Grid) -> SpaceBasis:
        """The basis while no lungs are known."""
        if self.functions:
            return FieldBasis(control_grid, self.functions)
        return SplineBasis(
            control_grid, self.element, 1 if self.space in ("hexahedra", "tetrahedra") else 3, self.bending
        )

    def sliding_basis(
        self, control_grid: Grid, volume: Array, grid: Grid, motion: Motion, axis: int
    ) -> SpaceBasis | None:
        """The basis that slides at the pleura, which is sought anew in each volume; None if there are no lungs."""
        mask = self._sliding_part(control_grid, volume, grid, motion, axis)
        if (mask > 0.5).sum() < 8:
            return None
        splines = SplineBasis(control_grid, self.element, 3, self.bending)
        inside: NodalBasis = splines
        if self.space == "tetrahedra":
            mesh = self.mesh or mesh_mask(mask > 0.5, control_grid, min(self.nodes, int((mask > 0.5).sum())))
            inside = TetrahedralBasis(mesh, control_grid, mask)
        return SlidingBasis(inside, None if self.still_wall else splines, mask, self.gap)

    def _sliding_part(self, control_grid: Grid, volume: Array, grid: Grid, motion: Motion, axis: int) -> Array:
        if self.mask is not None:
            return resample((self.mask[0] != 0).astype(np.float32), self.mask[1], control_grid)
        if self.mesh is not None:
            return (locate(self.mesh, control_grid.points().reshape(-1, 3))[1].min(1) > -1e-6).reshape(
                control_grid.shape
            )
        lungs = segment_lungs(resample(volume, grid, control_grid), control_grid, axis)
        if not lungs.any():
            return lungs
        downwards = towards_diaphragm(lungs, resample(motion.modes[0], motion.control_grid, control_grid), axis)
        mask = cavity(lungs, control_grid, axis, downwards, self.bridge).astype(np.float32)
        return np.clip(3 * ndimage.gaussian_filter(mask, 1, mode="nearest") - 1, 0, 1)
