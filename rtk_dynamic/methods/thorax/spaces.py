"""The bases that the option `space` names. They are imported on use, since `--help` lists the names."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Protocol

if TYPE_CHECKING:
    from rtk_dynamic.core.arrays import Array
    from rtk_dynamic.core.grid import Grid
    from rtk_dynamic.motion.bases.interface import NodalBasis, SpaceBasis
    from rtk_dynamic.motion.bases.tetrahedra import Mesh

WAVE = 1.25  # elements; see `SplineBasis`. Tuned on the cohort of docs/accuracy.md


class SpaceOptions(Protocol):
    """The options of the preset that shape a basis."""

    @property
    def bending(self) -> float | None: ...

    @property
    def nodes(self) -> int: ...

    @property
    def mesh(self) -> "Mesh | None": ...


class Space(NamedTuple):
    """Both functions get the control grid, the element's size in mm and the options.

    `smooth` makes the basis of the whole body. If the space slides, that serves until the lungs are known, and `inside`
    makes the basis within the pleura, for a mask [z, y, x] from 0 to 1 on the control grid.
    """

    smooth: "Callable[[Grid, float, SpaceOptions], SpaceBasis]"
    inside: "Callable[[Grid, float, SpaceOptions, Array], NodalBasis] | None" = None


def cubic_splines(control_grid: "Grid", element: float, options: SpaceOptions, *_: "Array") -> "NodalBasis":
    from rtk_dynamic.motion.bases.splines import SplineBasis

    return SplineBasis(control_grid, element, 3, options.bending or 0, WAVE * element)


def hexahedra(control_grid: "Grid", element: float, options: SpaceOptions) -> "SpaceBasis":
    from rtk_dynamic.motion.bases.splines import SplineBasis

    return SplineBasis(control_grid, element, 1, options.bending or 0, WAVE * element)


def tetrahedra(control_grid: "Grid", element: float, options: SpaceOptions, mask: "Array") -> "NodalBasis":
    from rtk_dynamic.motion.bases.tetrahedra import TetrahedralBasis

    from .meshing import mesh_mask

    inside = mask > 0.5
    mesh = options.mesh or mesh_mask(inside, control_grid, min(options.nodes, int(inside.sum())))
    return TetrahedralBasis(mesh, control_grid, mask)


SPACES = {
    "sliding": Space(cubic_splines, cubic_splines),
    "spline": Space(cubic_splines),
    "hexahedra": Space(hexahedra),
    "tetrahedra": Space(hexahedra, tetrahedra),
}
