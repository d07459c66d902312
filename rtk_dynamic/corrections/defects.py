"""Pixels of the panel that are stuck or have the wrong gain: finding them, and filling them in."""

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry, central_rays, projection_matrices

# All are chosen. Differences are those of line integrals.
SAMPLES, FEWEST_SAMPLES = 24, 8  # frames that are enough to judge the pixels by, and the fewest that will do
AIR = 0.02  # a pixel within this of 0 sees air
LARGE_PATCH = 20  # constant pixels among 7 × 7: so many are an area without signal, and no defect
STUCK, STUCK_SATURATED = 0.05, 0.5  # by which a constant pixel must differ from those around it
ODD, MOST_FRAMES = 0.1, 0.75  # by which a pixel of wrong gain stands out, and in what fraction of the frames
AXIS_COLUMNS = 2  # on either side of the rotation axis, in which a real object can stay put


def sample_frames(count: int) -> Array:
    """The numbers of some frames from all round a scan."""
    return np.unique(np.linspace(0, count - 1, SAMPLES).round().astype(int))


def faulty_pixels(samples: Array, geometry: Geometry, saturated: Array | bool = False) -> Array:
    """Faulty pixels [row, column], from line integrals [frame, row, column] from all round.

    Anatomy moves across the panel as the gantry turns, and a fault does not. Only a marker on the axis of rotation
    stays put too, so the columns near the axis are not judged by their gain. `saturated` is of the first frame.
    """
    if len(samples) < FEWEST_SAMPLES:
        return np.zeros(samples.shape[1:], bool)
    return _stuck(samples, np.broadcast_to(saturated, samples.shape[1:])) | (_odd(samples) & ~_near_axis(geometry))


def repaired(projections: Array, geometry: Geometry, rows: slice = slice(None)) -> tuple[Array, list[str]]:
    """Line integrals [frame, row, column] with the faulty pixels of some rows filled in, and a warning if any were."""
    faulty = faulty_pixels(projections[sample_frames(len(projections)), rows], geometry)
    if not faulty.any():
        return projections, []
    projections = projections.copy()
    for frame in projections:
        fill(frame[rows], faulty)
    return projections, [f"{faulty.sum()} pixels of the panel are dead or stuck, and got the mean of their neighbours."]


def without_rays(projections: Array, ignored: Array, rows: slice) -> Array:
    """Line integrals [frame, row, column] whose `ignored` rays, in some rows, have the value of the nearest other one.

    Glare, lag and binning would carry their own values into their neighbours, whatever their weight.
    """
    touched, usable = ignored[:, rows].any((1, 2)), ~ignored[:, rows].all((1, 2))
    if not touched.any() or not usable.any():
        return projections
    from scipy.ndimage import distance_transform_edt  # slow to load, and readers do without

    result, others = projections.copy(), np.flatnonzero(usable)
    for frame in np.flatnonzero(touched):
        source = others[np.abs(others - frame).argmin()]
        nearest = distance_transform_edt(ignored[source, rows], return_distances=False, return_indices=True)
        result[frame, rows] = projections[source, rows][tuple(nearest)]
    return result


def _stuck(samples: Array, saturated: Array) -> Array:
    constant, stuck = samples.min(0) == samples.max(0), np.zeros(samples.shape[1:], bool)
    is_air = np.abs(samples[0]) < AIR  # constant by right, in simulations without noise
    rows, columns = np.nonzero(constant & (count_near(constant, 3) < LARGE_PATCH) & (~is_air | saturated))
    if len(rows):
        around = np.array([squares_around(np.where(constant, np.nan, frame), rows, columns, 3) for frame in samples])
        excess = np.median(np.abs(np.nanmedian(around, 2) - samples[0, rows, columns]), 0)
        stuck[rows, columns] = excess > np.where(saturated[rows, columns], STUCK_SATURATED, STUCK)
    return stuck


def _odd(samples: Array) -> Array:
    """Pixels that are darker, or brighter, than all eight neighbours in most frames."""
    darker, brighter = np.zeros((2, *samples.shape[1:]), np.int16)
    for values in samples:
        padded = np.pad(values, 1, mode="reflect")
        others = [padded[i : i + len(values), j : j + values.shape[1]] for i, j in np.ndindex(3, 3) if (i, j) != (1, 1)]
        darker += values > np.maximum.reduce(others) + ODD
        brighter += values < np.minimum.reduce(others) - ODD
    return np.maximum(darker, brighter) >= MOST_FRAMES * len(samples)


def _near_axis(geometry: Geometry) -> Array:
    """The columns in which a real object can stay put: those by the axis, or all if the gantry hardly turns."""
    directions = central_rays(geometry)
    if (directions @ directions[0]).min() > 0:
        return np.ones(geometry.shape[1], bool)
    isocentre = projection_matrices(geometry)[:, :, 3]
    return np.abs(np.arange(geometry.shape[1]) - np.median(isocentre[:, 0] / isocentre[:, 2])) <= AXIS_COLUMNS


def fill(values: Array, dead: Array) -> None:
    """Give the dead pixels of a frame the mean of their live neighbours, from the rim of each patch inwards."""
    dead = dead.copy()
    while dead.any() and not dead.all():
        rows, columns = np.divmod(np.flatnonzero(dead & (count_near(dead) < 9)), dead.shape[1])
        live = ~squares_around(dead, rows, columns)
        values[rows, columns] = (squares_around(values, rows, columns) * live).sum(1) / live.sum(1)
        dead[rows, columns] = False


def count_near(mask: Array, reach: int = 1) -> Array:
    """How many pixels are set in the square around each pixel; the border continues outwards."""
    padded, (rows, columns) = np.pad(mask, reach, mode="edge").view(np.uint8), mask.shape
    strips = np.add.reduce([padded[k : k + rows] for k in range(2 * reach + 1)], dtype=np.uint8)
    return np.add.reduce([strips[:, k : k + columns] for k in range(2 * reach + 1)], dtype=np.uint8)


def squares_around(values: Array, rows: Array, columns: Array, reach: int = 1) -> Array:
    """The squares [pixel, neighbour] around some pixels; the border continues outwards."""
    down, right = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    return values[
        (rows[:, None] + down).clip(0, len(values) - 1), (columns[:, None] + right).clip(0, values.shape[1] - 1)
    ]
