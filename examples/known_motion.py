"""Motion-compensated reconstruction from a cycle of DVFs and a phase for each frame, as `rtkfdk --dvf` takes them."""

import numpy as np
from balls import project_balls

import rtk_dynamic

SWELLING = 0.06


def inhale(points):
    """The displacement in mm of points [..., xyz] from exhale to inhale: they swell and sink."""
    return SWELLING * points + [0, -12, 0]


# Ten DVFs [phase, z, y, x, xyz] on a coarse control grid. They lead from the reference, here exhale, to each phase.
cycle = np.sin(np.pi * np.arange(10) / 10) ** 2
control_grid = rtk_dynamic.Grid(size=7, spacing=30)
dvfs = np.multiply.outer(cycle, inhale(control_grid.points()))
phases = np.arange(90) / 11 % 1
motion = rtk_dynamic.motion_from_phases(dvfs, control_grid, phases, direction="from-reference")

# A body with three inserts, and its scan.
at_exhale = np.array([[0, 6, 0], [-30, 10, 0], [0, 0, 30], [30, 20, -10]])
radii, values = np.array([60, 16, 10, 13]), [0.019, -0.015, 0.015, 0.015]
depths = np.interp(phases, np.arange(10) / 10, cycle, period=1)
centres = at_exhale + np.multiply.outer(depths, inhale(at_exhale))
geometry = rtk_dynamic.Geometry.circular(4 * np.arange(90), sid=1000, sdd=1536, shape=(60, 60), pixel_spacing=4)
scan = rtk_dynamic.Scan(project_balls(geometry, centres, np.outer(1 + SWELLING * depths, radii), values), geometry)

result = rtk_dynamic.reconstruct(scan, motion=motion, spacing=3, method="sart")
rtk_dynamic.write_result(result, "example-known-motion", overwrite=True)

distances = np.linalg.norm(result.grid.points()[..., None, :] - at_exhale, axis=-1)
truth = np.clip(0.5 + (radii - distances) / 3, 0, 1) @ values  # with edges one voxel wide
before, after = (rtk_dynamic.rms(volume - truth) / rtk_dynamic.rms(truth) for volume in (result.static, result.volume))
print(f"The error against the balls at exhale is {before:.0%} without the motion, and {after:.0%} with it.")
