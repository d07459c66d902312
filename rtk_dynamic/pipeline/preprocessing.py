"""What the methods for a scan that turns about the patient share: checks, the output grid, and levels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.grid import Grid, aligned
from rtk_dynamic.core.orbit import FULL_TURN, Orbit, orbit_of, pixel_size
from rtk_dynamic.core.pyramid import binned_geometry, binned_projections, binning
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.corrections.defects import repaired

from .extent import air_level, around, field_of_view, filling, hull, output_grid, reach_of_rays
from .schedule import Level, Request, SolverFactory

# All are chosen, not tuned.
FEWEST_VIEWS = 12
SHORTEST_ARC = 120  # degrees
SHORTEST_KNOWN_ARC = 10  # degrees, if the motion is known
WRONG_I0 = 0.05  # a line integral through air beyond which I0 is corrected
COARSEST_VOXEL = 8.0  # mm: about half of a breath's reach, from which Gauss-Newton converges
PATIENT_RADIUS = 100.0  # mm; a smaller field of view holds a sample, whose voxels shrink with it


@dataclass(frozen=True, eq=False)
class Preprocessed:
    """A corrected scan, its output `grid`, and the `box` [2, xyz] and `support` that hold all its matter.

    `coarsest` is the voxel size in mm at which a search should start: 8 for a patient, less for a small sample.
    """

    scan: Scan
    orbit: Orbit
    grid: Grid
    box: Array
    support: tuple[Grid, Array]
    coarsest: float
    warnings: list[str]

    def coarse_level(self, spacing: float, solver: SolverFactory | None, **details: Any) -> Level:
        """A level for finding motion.

        It samples between the voxels' centres, where interpolation blurs evenly and its slope has no kink at u = 0.
        """
        grid = filling(self.box, spacing)
        voxel_offset = details.get("voxel_offset", tuple(0.5 * (count > 1) for count in grid.size))
        # The samples must fill the box. Else its first layer takes up the rays that pass by, and pins the motion there.
        shift = np.multiply(voxel_offset, grid.spacing)
        grid = Grid(grid.size + np.ceil(voxel_offset), grid.spacing, grid.origin - shift)
        bins = binning(self.scan.geometry, spacing)
        return Level(
            grid, solver, **{"bins": bins, "blur": 0.6, "voxel_offset": voxel_offset, "support": self.support} | details
        )

    def final_level(self, solver: SolverFactory | None, **details: Any) -> Level:
        """The level whose voxels are the output's, continued over all the matter."""
        bins = binning(self.scan.geometry, min(self.grid.spacing))
        details = {"bins": bins, "support": self.support} | details
        return Level(aligned(self.grid, self.box), solver, **details)


def preprocess(
    request: Request, carve: Callable[..., Array] = hull, shortest_arc: float = SHORTEST_ARC
) -> Preprocessed:
    """Checks and repairs the scan, and estimates its support by `carve`, which has the arguments of `hull`."""
    scan, orbit = request.scan, orbit_of(request.scan.geometry)
    warnings = check_arc(orbit, shortest_arc)
    corrected = "corrections" in scan.facts  # then dead pixels and the level of air have been seen to
    if not corrected:
        repaired_stack, faults = repaired(scan.projections, scan.geometry)
        if faults:
            scan = replace(scan, projections=repaired_stack)
            warnings += faults
    coarsest = coarsest_voxel(orbit)
    grid = output_grid(request, field_of_view(scan.geometry, orbit), max(coarsest / 4, pixel_size(scan.geometry).min()))
    bins = binning(scan.geometry, coarsest)
    geometry, projections = binned_geometry(scan.geometry, bins), binned_projections(scan.projections, bins)
    air = air_level(projections) if request.corrects_i0 and not corrected else None
    if air is not None and abs(air) > WRONG_I0:
        warnings.append(wrong_i0(air))
        scan, projections = replace(scan, projections=scan.projections - np.float32(air)), projections - np.float32(air)
    bounds, radius = reach_of_rays(scan, orbit)
    coarse = filling(bounds, coarsest)
    support = carve(request.backend, geometry, projections, coarse, orbit.axis, radius)
    if _axis_at_an_empty_edge(scan, orbit) or (not support.any() and orbit.overlap < coarsest):
        raise InputError(
            "the rotation axis falls at the panel's edge or beside it; check the geometry's offsets and the images' "
            "origin, which NumPy and TIFF put at a corner (--neworigin)"
        )
    if not support.any():
        raise InputError("the projections show nothing but air; they must be line integrals, ln(I0 / I)")
    box = around(support, coarse, scan.geometry, orbit)
    return Preprocessed(scan, orbit, grid, box, (coarse, support), coarsest, warnings)


def _axis_at_an_empty_edge(scan: Scan, orbit: Orbit) -> bool:
    """Whether the axis falls on the panel's outermost pixels, and these see only air all round."""
    if abs(orbit.overlap) > pixel_size(scan.geometry).max() / 2:
        return False
    nearest = np.take_along_axis(
        scan.projections, np.abs(orbit.distances).argmin(orbit.across, keepdims=True), orbit.across
    )
    return bool(np.abs(nearest.mean(0)).max() < WRONG_I0)


def coarsest_voxel(orbit: Orbit) -> float:
    return COARSEST_VOXEL * min(1.0, orbit.radius / PATIENT_RADIUS)


def wrong_i0(air: float) -> str:
    return (
        f"Rays through air have a line integral of {air:.2f}, so I0 is wrong; that was subtracted. "
        "To keep it, give --corrections none."
    )


def turns(geometry: Geometry) -> bool:
    """Whether `check_arc` accepts the scan."""
    return len(geometry) >= FEWEST_VIEWS and np.degrees(orbit_of(geometry).arc) >= SHORTEST_ARC


def check_arc(orbit: Orbit, shortest_arc: float = SHORTEST_ARC) -> list[str]:
    """Refuse what cannot be reconstructed, and warn of what will be poor."""
    arc, warnings = np.degrees(orbit.arc), []
    if len(orbit.angles) < FEWEST_VIEWS:
        raise InputError(f"the scan has only {len(orbit.angles)} views, and this preset needs {FEWEST_VIEWS}")
    if arc < SHORTEST_KNOWN_ARC:
        raise InputError(f"the views cover only {arc:.0f}°, too short an arc for any preset but tomosynthesis")
    if arc < shortest_arc:
        raise InputError(
            f"the views cover only {arc:.0f}°, too short an arc for this preset; "
            "the preset tomosynthesis takes it, and so does a known motion"
        )
    if arc < 179:
        warnings.append(f"The views cover only {arc:.0f}°, less than half a turn. Volume and motion are unreliable.")
    if orbit.half_fan and orbit.arc < FULL_TURN:
        warnings.append(
            f"The panel is offset but the views cover only {arc:.0f}°, not a full turn. Beyond "
            f"{max(orbit.overlap, 0):.0f} mm from the axis, volume and motion are unreliable."
        )
    if orbit.overlap <= 0:
        warnings.append("No ray passes through the rotation axis, so the middle of the volume is unreliable.")
    return warnings
