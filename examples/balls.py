"""Scans of balls in closed form, so that the examples need no data."""

import numpy as np


def project_balls(geometry, centres, radii, values):
    """Line integrals [frame, row, column] of balls that add `values` per mm.

    `centres` is [frame, ball, xyz] in mm, and `radii` is [ball] or [frame, ball].
    """
    radii = np.broadcast_to(radii, centres.shape[:2])
    rows, columns = np.indices(geometry.shape)[..., None]
    projections = []
    for view, source in enumerate(geometry.source):
        pixels = geometry.first_pixel[view] + rows * geometry.row_step[view] + columns * geometry.column_step[view]
        rays = (pixels - source) / np.linalg.norm(pixels - source, axis=-1, keepdims=True)
        to_centres = centres[view] - source
        squared_distances = (to_centres**2).sum(1) - (rays @ to_centres.T) ** 2
        chords = 2 * np.sqrt(np.maximum(radii[view] ** 2 - squared_distances, 0))
        projections.append(chords @ values)
    return np.array(projections)
