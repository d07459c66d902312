"""The grids of a tomosynthesis: a slab of thick slices, cut into layers."""

from dataclasses import dataclass

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry, select
from rtk_dynamic.core.grid import Grid, aligned
from rtk_dynamic.core.orbit import pixel_size
from rtk_dynamic.core.pyramid import binned_geometry, binned_projections, binning
from rtk_dynamic.motion.bases.poses import RigidBodies
from rtk_dynamic.pipeline.extent import filling, output_grid
from rtk_dynamic.pipeline.schedule import Request

from .sweep import Sweep, crossing, sweep_of

# All are chosen, not tuned.
THICKNESS, SLICE = 40.0, 1.0  # mm, unless the user says otherwise
FEWEST_VIEWS = 3
FEWEST_LINES = 4  # of pixels, that show a motion across them
HELD = 1e9  # a stiffness that no data overcome
MATTER = 0.02  # of the largest line integral


@dataclass(frozen=True, eq=False)
class Slab:
    """`grid` is the output's. `box` [2, xyz] is as deep; it is the box `matter` and room to move in."""

    sweep: Sweep
    grid: Grid
    box: Array
    matter: Array
    warnings: list[str]
    one_line: bool

    @property
    def thickness(self) -> float:
        return float(np.ptp(self.box[:, self.sweep.depth]))

    @property
    def voxel(self) -> float:
        """The output's finer spacing in the plane, in mm."""
        return min(self.grid.spacing[axis] for axis in self.sweep.plane)

    @property
    def final_grid(self) -> Grid:
        return aligned(self.grid, self.box)

    def coarse_grid(self, spacing: float, slices: int) -> Grid:
        """Slices less than twice as thick as the output's become the output's, so that none straddles layers."""
        steps, finest = np.full(3, spacing), self.grid.size[self.sweep.depth]
        steps[self.sweep.depth] = self.thickness / (slices if 2 * slices <= finest else finest)
        return filling(self.box, steps)

    def layers(self, count: int) -> RigidBodies:
        """Layers of equal thickness. Each of the output's slices has its own nodes, so it moves as a whole."""
        depth, slices = self.sweep.depth, self.grid.size[self.sweep.depth]
        if count > slices:
            raise InputError(f"{count} layers need at least as many slices, but the grid has {slices}")
        along = np.arange(3) == depth
        wide = self.box + np.outer([-1, 1], self.box[1] - self.box[0])
        control_grid = Grid(
            np.where(along, slices, 2),
            np.where(along, self.grid.spacing, wide[1] - wide[0]),
            np.where(along, self.grid.origin, wide[0]),
        )
        layer = np.floor((control_grid.points()[..., depth] - self.box[0, depth]) / self.thickness * count)
        radius = float(np.linalg.norm(np.ptp(self.matter, axis=0)[self.sweep.plane])) / np.sqrt(12)
        bodies = RigidBodies(
            control_grid, np.array([layer == k for k in range(count)]), self.matter.mean(0), radius, depth
        )
        if self.one_line:
            # A shift out of the line, or a turn, would show each view another part of the volume.
            along_sweep = np.abs(self.sweep.ray_slopes).max(0).argmax()
            bodies.stiffness = np.diag(np.tile(np.where(np.arange(3) == along_sweep, 0, HELD), count))
        return bodies


def slab_of(request: Request, amplitude: float) -> Slab:
    """`amplitude` is how far matter may move, in mm."""
    geometry = request.scan.geometry
    sweep, (rows, columns) = sweep_of(geometry), geometry.shape
    if len(geometry) < FEWEST_VIEWS or sweep.parallax < 1e-3:
        raise InputError(f"tomosynthesis needs at least {FEWEST_VIEWS} views, from different directions")
    depth, warnings = sweep.depth, []
    central = select(geometry, slice(sweep.reference, sweep.reference + 1))
    field = _crossed_box(central, (-0.5, rows - 0.5), (-0.5, columns - 0.5), depth, np.zeros(1))
    field[:, depth] = -THICKNESS / 2, THICKNESS / 2
    grid = output_grid(request, field, np.where(np.arange(3) == depth, SLICE, pixel_size(geometry).min()))
    heights = grid.bounds[:, depth] + np.array([-0.5, 0.5]) * grid.spacing[depth]
    if request.size is None:
        warnings.append(
            f"The object was taken to lie between {'xyz'[depth]} = {heights[0]:g} and {heights[1]:g} mm. "
            "Give the size and the origin of a grid that fits its thickness."
        )
    bins = binning(geometry, 2.0)
    coarse, images = binned_geometry(geometry, bins), binned_projections(request.scan.projections, bins)
    shaded = images > max(MATTER * images.max(), 1e-6)
    if not shaded.any():
        raise InputError("the projections show nothing but air; they must be line integrals, ln(I0 / I)")
    boxes, cut = [], False
    for view in np.flatnonzero(shaded.any((1, 2))):
        down, across = (np.flatnonzero(shaded[view].any(axis))[[0, -1]] + [-2, 2] for axis in (1, 0))
        boxes.append(_crossed_box(select(coarse, slice(view, view + 1)), down, across, depth, heights))
        cut |= min(down[0], across[0]) < -1 or down[1] > coarse.shape[0] or across[1] > coarse.shape[1]
    matter = np.array([np.min(boxes, (0, 1)), np.max(boxes, (0, 1))])
    matter[:, depth] = heights
    # Where the detector cuts the object off, matter moves in from beyond it.
    room = amplitude if cut else 0.0
    box = matter + room * np.outer([-1, 1], np.arange(3) != depth)
    return Slab(sweep, grid, box, matter, warnings, min(rows, columns) < FEWEST_LINES)


def _crossed_box(view: Geometry, rows: tuple | Array, columns: tuple | Array, depth: int, heights: Array) -> Array:
    """The box [2, xyz] around the rays to a rectangle of pixels, between two heights."""
    corners = [crossing(view, row, column, depth, height) for row in rows for column in columns for height in heights]
    return np.array([np.min(corners, (0, 1)), np.max(corners, (0, 1))])
