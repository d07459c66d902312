"""Between the kernels' sums on upright panels [view, k, u, v] and line integrals in images [view, k, row, column]."""

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.compiled import borrowing_kernel

BLOCK = 16  # rows that are copied together, so that a transposition uses whole cache lines


@borrowing_kernel
def stretch(panels: Array, rays: Array, spacing: tuple) -> None:
    """Multiply by each ray's length within one column. `rays` take (u, v, 1) to a direction in voxels; all float32."""
    for view, k, u in np.ndindex(panels.shape[:3]):
        r, line, across = rays[view], panels[view, k, u], np.float32(u)
        a, b, c = r[0, 0] * across + r[0, 2], r[1, 0] * across + r[1, 2], r[2, 0] * across + r[2, 2]
        rise_a, rise_b, rise_c = r[0, 1], r[1, 1], r[2, 1]
        size_a, size_b, size_c = spacing
        for v in range(len(line)):
            up = np.float32(np.int32(v))
            da, db, dc = a + rise_a * up, b + rise_b * up, c + rise_c * up
            line[v] *= np.sqrt((da * size_a) ** 2 + (db * size_b) ** 2 + (dc * size_c) ** 2) / max(abs(da), abs(db))


@borrowing_kernel
def turn(panels: Array, images: Array, homographies: Array, outwards: bool) -> None:
    """Copy, where the homographies from (column, row, 1) to (u, v, 1) only transpose and flip."""
    rows, columns = images.shape[2:]
    for view, k in np.ndindex(images.shape[:2]):
        h, panel, image = homographies[view], panels[view, k], images[view, k]
        u_column, u_row, v_column, v_row, v_first = int(h[0, 0]), int(h[0, 1]), int(h[1, 0]), int(h[1, 1]), int(h[1, 2])
        for first in range(0, rows, BLOCK):
            for column in range(columns):
                for row in range(first, min(first + BLOCK, rows)):
                    u, v = u_column * column + u_row * row, v_column * column + v_row * row + v_first
                    if outwards:
                        image[np.uint64(row), np.uint64(column)] = panel[np.uint64(u), np.uint64(v)]
                    else:
                        panel[np.uint64(u), np.uint64(v)] = image[np.uint64(row), np.uint64(column)]


@borrowing_kernel
def tilt(panels: Array, images: Array, homographies: Array, nv: int, outwards: bool) -> None:
    """Bilinear interpolation under any homographies, or its transpose. It adds to the target."""
    for view in range(len(images)):
        h = homographies[view]
        for row, column in np.ndindex(images.shape[2:]):
            scale = 1 / (h[2, 0] * column + h[2, 1] * row + h[2, 2])
            u = min(max((h[0, 0] * column + h[0, 1] * row + h[0, 2]) * scale, 0.0), panels.shape[2] - 1.0)
            v = min(max((h[1, 0] * column + h[1, 1] * row + h[1, 2]) * scale, 0.0), nv - 1.0)
            iu, iv = int(u), int(v)
            fu, fv = u - iu, v - iv
            for du in range(2 if fu else 1):
                for dv in range(2 if fv else 1):
                    weight = (fu if du else 1 - fu) * (fv if dv else 1 - fv)
                    for k in range(images.shape[1]):
                        if outwards:
                            images[view, k, row, column] += weight * panels[view, k, iu + du, iv + dv]
                        else:
                            panels[view, k, iu + du, iv + dv] += weight * images[view, k, row, column]
