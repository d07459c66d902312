"""A moving scan as the scan of a motionless volume (Desbat et al. 2007, section III)."""

from dataclasses import replace

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.core.threads import using_threads
from rtk_dynamic.motion.model import Motion, checked_motion
from rtk_dynamic.pipeline.extent import field_of_view

from .analytic import compensated
from .ray_maps import Deformation


def compensate(
    scan: Scan, motion: Motion | Deformation, *, tolerance: float | None = None, threads: int | None = None
) -> Scan:
    """The scan that the motionless reference volume would have given, from a virtual trajectory.

    `motion` is a Motion, or a function `(points, frame)` that takes points [point, xyz] of a frame to their places in
    the reference state, in mm. It must keep each view's rays straight, concurrent and evenly stretched, as every affine
    map does. If it departs from that by more than `tolerance` mm within the field of view, by default half a pixel at
    the isocentre, it is refused. The departure that was measured is in the new scan's `facts["departure_mm"]`.
    """
    if not isinstance(scan, Scan):
        raise InputError(f"scan must be a Scan, as read_scan gives it, not a {type(scan).__name__}")
    deformation = motion if callable(motion) else checked_motion(motion, len(scan)).to_reference
    box = field_of_view(scan.geometry, orbit_of(scan.geometry))
    with using_threads(threads):
        projections, geometry, departure = compensated(scan.projections, scan.geometry, deformation, box, tolerance)
    ignored = ("The motion changes the density of lung, which analytic compensation leaves out.",)
    warnings = scan.warnings + ignored * (isinstance(motion, Motion) and motion.tissue > 0)
    facts = {**scan.facts, "departure_mm": departure}
    # The new rays are not those that the panel measured.
    return replace(
        scan, projections=projections, geometry=geometry, warnings=warnings, facts=facts, beam=None, weights=None
    )
