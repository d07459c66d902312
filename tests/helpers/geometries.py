"""Small flat-panel geometries, as RTK's parameters, that between them take every path through the projector."""

import numpy as np

from rtk_dynamic import Geometry

ANGLES = np.array([0.0, 31, 45, 90, 137, 200, 290])
WOBBLE = np.sin(np.arange(len(ANGLES)))
CONE = {"angles": ANGLES, "sid": 300.0, "sdd": 480.0, "shape": (44, 60), "pixel_spacing": 2.0}

PARAMETERS = {
    "cone": CONE,
    "parallel": CONE | {"sdd": 0.0, "pixel_spacing": 1.3},
    "offsets": CONE | {"projection_offset_x": 35.0, "projection_offset_y": -6.0, "source_offset_x": 9.0},
    "tilts": CONE | {"out_of_plane_angle": 12.0, "in_plane_angle": 25.0, "source_offset_y": 14.0},
    "tilted parallel": CONE | {"sdd": 0.0, "pixel_spacing": 1.3, "out_of_plane_angle": 20.0},
    "turned panel": CONE | {"in_plane_angle": 90.0},
    "upside down": CONE | {"in_plane_angle": 180.0},
    "changing": CONE | {"sid": 300 + 20 * WOBBLE, "projection_offset_x": 8 * WOBBLE, "in_plane_angle": WOBBLE},
    "backwards short": CONE | {"angles": -ANGLES * 200 / 290},
    "over the poles": CONE | {"out_of_plane_angle": ANGLES[::-1]},
    "one row": CONE | {"shape": (1, 60)},
    "fine pixels": CONE | {"shape": (90, 70), "pixel_spacing": 0.7},
    "coarse pixels": CONE | {"shape": (18, 24), "pixel_spacing": 5.0},
}


def geometry_of(name):
    return Geometry.circular(**PARAMETERS[name])
