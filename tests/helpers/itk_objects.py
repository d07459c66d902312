"""Small scans as ITK's images and RTK's geometry, made with ITK's own functions."""

from functools import cache

import itk
import numpy as np

from rtk_dynamic import Geometry, Grid, Motion
from rtk_dynamic.phantoms.thorax import Thorax, irregular_breathing

IMAGE = itk.Image[itk.F, 3]
OPTIONAL = "projection_offset_x projection_offset_y out_of_plane_angle in_plane_angle source_offset_x source_offset_y"

GRID = Grid((22, 18, 20), (3.0, 3.2, 3.4), (-30, -28, -33))
TURN = {"angles": np.arange(36) * 10.0, "sid": 300.0, "sdd": 450.0, "shape": (26, 32), "pixel_spacing": 4.5}
SHIFTS = np.outer(np.sin(np.arange(36)), [3, -6, 2])  # of the blobs in each view
SHAKING = Motion(Grid(1, 1), np.eye(3).reshape(3, 3, 1, 1, 1), -SHIFTS)
BLOBS = [((8, -4, 5), 6.0, 0.02), ((-9, 6, -8), 5.0, 0.03)]  # centre, width, height

CHEST = {"angles": np.arange(64) * 360 / 64, "sid": 1000.0, "sdd": 1536.0, "shape": (18, 26), "pixel_spacing": 22.0}
CHEST_GRID = Grid((22, 19, 16), 16)


def blobs(points):
    return sum(h * np.exp(-((points - c) ** 2).sum(-1) / (2 * w**2)) for c, w, h in BLOBS).astype("f4")


def blob_scan(parameters, shifts):
    """The closed form of the blobs' line integrals, as a stack."""
    g = Geometry.circular(**parameters)
    rows, columns = np.indices(g.shape)[..., None, None]
    pixels = g.first_pixel + rows * g.row_step + columns * g.column_step
    rays = g.source if g.parallel else pixels - g.source
    rays = rays / np.linalg.norm(rays, axis=-1, keepdims=True)
    misses = [(np.cross(c + shifts - pixels, rays) ** 2).sum(-1) for c, _, _ in BLOBS]
    sums = sum(h * w * np.sqrt(2 * np.pi) * np.exp(-m / (2 * w**2)) for m, (_, w, h) in zip(misses, BLOBS, strict=True))
    return stack(sums.transpose(2, 0, 1), parameters)


def image(values, grid):
    result = itk.image_from_array(np.ascontiguousarray(np.broadcast_to(values, grid.shape), "f4"))
    result.SetSpacing(grid.spacing)
    result.SetOrigin(grid.origin)
    return result


def stack(values, parameters):
    (rows, columns), pitch = parameters["shape"], parameters["pixel_spacing"]
    return image(values, Grid((columns, rows, len(parameters["angles"])), (pitch, pitch, 1)))


def rtk_geometry(parameters):
    geometry = itk.ThreeDCircularProjectionGeometry.New()
    for view in np.broadcast(*(parameters.get(name, 0.0) for name in ["sid", "sdd", "angles", *OPTIONAL.split()])):
        geometry.AddProjection(*map(float, view))
    return geometry


def points_of(picture):
    """Where ITK says that the voxels lie, [z, y, x, xyz]."""
    region = picture.GetLargestPossibleRegion()
    first, *ends = (
        np.array(picture.TransformIndexToPhysicalPoint(np.add(region.GetIndex(), step).tolist()))
        for step in np.eye(4, 3, -1, int)
    )
    return first + Grid(tuple(region.GetSize()), 1, 0).points() @ (np.array(ends) - first)


def placed(direction, start=(0, 0, 0), size=(20, 22, 21), spacing=(3.1, 2.9, 3.0)):
    """An empty image about the isocentre."""
    picture = IMAGE.New()
    picture.SetRegions(itk.ImageRegion[3](start, size))
    picture.SetSpacing(spacing)
    picture.SetDirection(itk.matrix_from_array(np.array(direction, float)))
    picture.SetOrigin((-np.array(direction) @ (spacing * (start + (np.array(size) - 1) / 2))).tolist())
    picture.Allocate(True)
    return picture


@cache
def breathing_chest():
    """A thorax with breaths deep enough to be found in so few pixels, and its line integrals."""
    thorax = Thorax(2.5 * irregular_breathing(np.arange(64) * 0.4), "rtk")
    return thorax, thorax.scan(Geometry.circular(**CHEST)).projections


def track_error(motion, thorax):
    """The mean miss of the landmarks in mm, and that of no motion."""
    truth = thorax.tracks()
    return [np.linalg.norm(found - truth, axis=2).mean() for found in (motion.track(truth[0], 0), truth[0])]


def relative(found, expected):
    return np.linalg.norm(np.asarray(found) - expected) / np.linalg.norm(expected)
