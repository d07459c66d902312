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

    This is the analytic compensation of Desbat et al. 2007, section III (doi:10.1109/IEMBS.2007.4352393). The motion
    must keep each view's rays straight, concurrent and evenly stretched, as every affine map does.

    Args:
        scan: The scan of the moving object.
        motion: A `Motion`, or a function `(points, frame)` that takes points [point, xyz] of a frame to their places
            in the reference state, in mm.
        tolerance: How many mm the motion may depart from that class within the field of view. The default is half a
            pixel at the isocentre.
        threads: How many to use; by default one for each core.

    Returns:
        A scan that any static method can reconstruct. `facts["departure_mm"]` holds the departure that was measured.

    Raises:
        InputError: If the motion departs by more than the tolerance.

    Examples:
        >>> def drift(points, frame):
        ...     return points + [0, 0.1 * frame, 0]
        >>> virtual = rtk_dynamic.compensate(scan, drift)
        >>> (virtual.geometry.source - scan.geometry.source)[40, 1].round(2).item()
        4.0
    """
    if not isinstance(scan, Scan):
        raise InputError(f"scan must be a Scan, as read_scan gives it, not a {type(scan).__name__}")
    deformation = motion if callable(motion) else checked_motion(motion, len(scan)).to_reference
    box = field_of_view(scan.geometry, orbit_of(scan.geometry))
    with using_threads(threads):
        projections, geometry, departure = compensated(scan.projections, scan.geometry, deformation, box, tolerance)
    warnings = scan.warnings
    if isinstance(motion, Motion) and motion.tissue > 0:
        warnings += ("The motion changes the density of lung, which analytic compensation leaves out.",)
    facts = {**scan.facts, "departure_mm": departure}
    # The new rays are not those that the panel measured.
    return replace(
        scan, projections=projections, geometry=geometry, warnings=warnings, facts=facts, beam=None, weights=None
    )
