"""From a scan of a breathing chest to a sharp volume and the track of a tumour."""

import numpy as np
from balls import project_balls

import rtk_dynamic

# A chest of balls in RTK's axes: the body, two lungs, a tumour and two vessels. y points to the head.
at_exhale = np.array([[0, 0, 0], [-62, 10, 0], [62, 10, 0], [-65, -5, 10], [50, 25, -15], [75, -10, 15]])
inhale = np.array([[0, 0, 0], [0, -12, 0], [0, -12, 0], [0, -14, 2], [0, -11, 0], [0, -14, 2]])
radii, values = [140, 55, 55, 15, 9, 9], [0.019, -0.015, -0.015, 0.015, 0.015, 0.015]

times = 0.4 * np.arange(90)
depths = np.sin(times / 1.3) ** 2 * (1 + 0.3 * np.sin(times / 5))  # no two breaths are alike
centres = at_exhale + depths[:, None, None] * inhale
geometry = rtk_dynamic.Geometry.circular(4 * np.arange(90), sid=1000, sdd=1536, shape=(48, 64), pixel_spacing=7.5)
scan = rtk_dynamic.Scan(project_balls(geometry, centres, radii, values), geometry, times=times)

# For a scan of your own: scan = rtk_dynamic.read_scan("projections.mha", "geometry.xml")
result = rtk_dynamic.reconstruct(scan, spacing=6, quality="fast")
rtk_dynamic.write_result(result, "example-result", overwrite=True)

tumour = centres[:, 3]
track = result.track([tumour[0]], frame=0)[:, 0]  # [frame, xyz] in mm
before = np.linalg.norm(tumour[0] - tumour, axis=1).mean()
after = np.linalg.norm(track - tumour, axis=1).mean()
print(f"The tumour is on average {before:.1f} mm from its start, and {after:.1f} mm from its track.")
print(*result.metrics["warnings"], sep="\n")
