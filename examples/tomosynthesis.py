"""Tomosynthesis of an object that shifts between the nine views of one sweep."""

import numpy as np
from balls import project_balls

import rtk_dynamic

# A slab of 200 beads, 20 mm thick. The tube swings along x, and z points to the tube.
random = np.random.default_rng(0)
beads = random.uniform([-40, -30, -8], [40, 30, 8], (200, 3))
shifts = random.uniform(-3, 3, (9, 3)) * [1, 1, 0]
shifts[4] = 0  # the central view is the reference
geometry = rtk_dynamic.tomosynthesis_geometry(shape=(100, 140), pixel_spacing=0.9)
scan = rtk_dynamic.Scan(project_balls(geometry, beads + shifts[:, None], [2] * 200, [0.05] * 200), geometry)

# The grid must fit the object's thickness. `amplitude` is the largest motion that is expected, in mm.
result = rtk_dynamic.reconstruct(scan, preset="tomosynthesis", size=(100, 80, 10), spacing=(1, 1, 2), amplitude=5)
rtk_dynamic.write_result(result, "example-tomosynthesis", overwrite=True)

found = result.track([[0, 0, 0]], frame=4)[:, 0]
before = np.linalg.norm(shifts, axis=1).mean()
after = np.linalg.norm(found - shifts, axis=1).mean()
print(f"The slab shifts by {before:.2f} mm on average, and that is found to {after:.2f} mm.")
print(*result.metrics["warnings"], sep="\n")
