"""What solvers ask of a projector."""

from typing import Protocol

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.motion.model import Motion


class Projector(Protocol):
    """p_t = Π_t[f(x + u(x, t))], and its derivatives with respect to f and u.

    This is equation 10 of Desbat et al. 2007 (doi:10.1109/IEMBS.2007.4352393), and equation 18 of Ruymbeek and Vanroose
    (arXiv:1905.00723): the moved volume is integrated along the straight ray. Their Algorithm 2 weights by the length
    of the moved path instead, which is the same only for rigid motion.

    Volumes are [z, y, x] on `grid`, projections [view, row, column], both float32. `views` is an array of frame
    numbers. The moved volume is sampled on `grid` shifted by `voxel_offset`, by trilinear interpolation with edge
    values continued outwards; each sample fills a whole voxel. With `motion.tissue`, the density correction turns the
    moved volume g into g × (1 + div u × lung_fraction(g)).
    """

    geometry: Geometry
    grid: Grid

    def forward(self, volume: Array, motion: Motion, views: Array) -> Array:
        """Line integrals through the moved volume."""

    def back(self, projections: Array, motion: Motion, views: Array) -> Array:
        """The transpose of `forward` without the density correction: the views' sum, in the reference state."""

    def linearise(self, volume: Array, motion: Motion, views: Array, fields: Array, mix: Array) -> Array:
        """Derivatives of `forward` along changes of u, [view, change, row, column].

        `fields` is [field, xyz, z, y, x] in mm on the motion's control grid, and `mix` is [view, change, field]:
        change c of view t is Σ_k mix[t, c, k] × fields[k].
        """

    def gradient(
        self, volume: Array, motion: Motion, views: Array, residuals: Array, wanted: Array | None = None
    ) -> Array:
        """The gradient of ⟨forward, residuals⟩ with respect to `motion.modes`, in their shape.

        Outside the nodes `wanted` [z, y, x] it may be wrong, to save time.
        """


class Backend(Protocol):
    """Makes projectors. `voxel_offset` is (x, y, z) in voxels.

    `support` [z, y, x] is True wherever there may be matter in any frame. It is a hint: a projector may take the
    moved volume as empty elsewhere, to save time.
    """

    def __call__(
        self, geometry: Geometry, grid: Grid, voxel_offset: tuple[float, ...] = (0, 0, 0), support: Array | None = None
    ) -> Projector: ...
