"""Every solver on a cylinder of water, over seeded voxel sizes, offsets and paths: it is right, or it refuses."""

from functools import cache

import numpy as np
import pytest

from rtk_dynamic import Geometry, Grid, InputError, Scan, motion_from_transforms, reconstruct
from rtk_dynamic.phantoms.ellipsoids import Solid
from rtk_dynamic.phantoms.figures import scan_of

WATER, RADIUS = 0.02, 90
PANEL = {"angles": np.arange(90) * 4.0, "sid": 1000, "sdd": 1536, "shape": (32, 56), "pixel_spacing": 6.4}


def helix(feed, turns=2.5):
    angles = np.arange(72 * turns) * 5.0
    heights = (angles - angles.mean()) / 360 * feed
    return {"angles": angles, "shape": (20, 56), "projection_offset_y": heights, "source_offset_y": heights}


PATHS = {
    "full turn": {},
    "short scan": {"angles": 70 - np.arange(70) * 3.0},
    "half fan": {"angles": np.arange(180) * 2.0, "shape": (32, 36), "projection_offset_x": 75},
    "turned panel": {"shape": (56, 32), "in_plane_angle": 90},
    "tilted panel": {"in_plane_angle": 3},
    "parallel": {"angles": np.arange(60) * 3.0, "sdd": 0, "pixel_spacing": 4.2},
    "one line": {"shape": (1, 56)},
    "low beam": {"shape": (20, 56)},
    "helix": helix(55),
    "flat helix downwards": helix(-20),
    "steep helix": helix(95, 2),
    "two circles": {"angles": np.arange(144) * 5.0, "shape": (20, 56)}
    | dict.fromkeys(["projection_offset_y", "source_offset_y"], np.repeat([-25, 25], 72)),
}
REFUSED = {("steep helix", "fdk"), ("two circles", "fdk")}


def cylinder(radius=RADIUS, value=WATER):
    return Solid(np.zeros((1, 3)), np.diag([radius, 1e5, radius])[None], np.zeros((1, 1), int), np.array([value]))


@cache
def scan_along(path):
    return scan_of(cylinder(), Geometry.circular(**PANEL | PATHS[path]))


def motionless(scan, grid, **options):
    motion = motion_from_transforms(np.tile(np.eye(4), (len(scan), 1, 1)))
    return reconstruct(scan, motion=motion, size=grid.size, spacing=grid.spacing, origin=grid.origin, **options)


def random_grid(random, flat):
    """Within the water, with voxels from a little under a pixel to over two."""
    spacing = random.uniform(3.5, 9, 3 if random.random() < 0.5 else 1) * np.ones(3)
    size, offset = np.round([70, 36, 70] / spacing), random.uniform(-4, 4, 3)
    if flat:
        size[1], offset[1] = 1, 0
    return Grid(size, spacing, Grid(size, spacing).origin + offset)


@pytest.mark.parametrize("method", ["fdk", "sart", "sirt", "lsqr"])
@pytest.mark.parametrize("path", PATHS)
def test_water_is_water(path, method):
    random = np.random.default_rng(list(f"{path} {method}".encode()))
    for _ in range(4 if method == "fdk" else 2):
        grid = random_grid(random, flat=path == "one line")
        if (path, method) in REFUSED:
            with pytest.raises(InputError, match="sart takes any path"):
                motionless(scan_along(path), grid, method=method)
            continue
        units = 1000 * (motionless(scan_along(path), grid, method=method).volume / WATER - 1)
        # The iterative solvers ring for a few slices inwards from where the cone cuts a long body off.
        bound = 60 if path == "low beam" and method != "fdk" else 15
        stripes, spread = float(np.abs(units.mean((0, 2))).max()), float(units.std())
        assert stripes < bound and spread < bound + 5, grid


@pytest.mark.parametrize("spacing", [5, 6, 7.5])
def test_fdk_leaves_no_spot_on_the_axis(spacing):
    volume = motionless(scan_along("full turn"), Grid(5, spacing), method="fdk").volume
    assert np.abs(volume / WATER - 1).max() < 0.005


@pytest.mark.parametrize("first", [0, 15, 100, 200])
@pytest.mark.parametrize("preset", ["known-motion", "tomosynthesis"])
def test_an_arc_of_60_degrees_places_a_ball_whichever_way_it_looks(preset, first):
    centre, grid = np.array([12.0, -4, -8]), Grid((20, 10, 20), 4)
    ball = Solid(centre[None], 10 * np.eye(3)[None], np.zeros((1, 1), int), np.array([WATER]))
    panel = {"angles": np.linspace(first, first + 60, 21), "shape": (20, 40), "pixel_spacing": 4}
    scan = scan_of(ball, Geometry.circular(**PANEL | panel))
    if preset == "tomosynthesis":
        result = reconstruct(scan, preset=preset, size=grid.size, spacing=4)
    else:
        result = motionless(scan, grid)
    assert result.volume.sum() * 4**3 == pytest.approx(WATER * 4 / 3 * np.pi * 10**3, rel=0.15)
    assert np.abs(np.tensordot(result.volume, grid.points(), 3) / result.volume.sum() - centre).max() < 2
    assert not len(result.motion.modes)


def blames_i0(result):
    return any("I0" in warning for warning in result.metrics["warnings"])


@pytest.mark.parametrize("radius", [150, 400])
def test_the_middle_of_a_wide_body_is_not_taken_for_air(radius):
    geometry = Geometry.circular(**PANEL | {"shape": (6, 24), "pixel_spacing": 2})
    result = motionless(scan_of(cylinder(radius, 0.01), geometry, noise=0.005), Grid((5, 1, 5), 3))
    # An interior scan does not fix the level, but the matter is there.
    assert not blames_i0(result) and result.volume.min() > 0.005


@pytest.mark.parametrize("value", [WATER, 0.0015], ids=["water", "a shadow fainter than the error"])
def test_a_wrong_i0_is_corrected_unless_that_is_switched_off(value):
    clean, grid = scan_along("full turn"), Grid((5, 3, 5), 8)
    scan = Scan(clean.projections * value / WATER + 0.3, clean.geometry)
    corrected, kept = motionless(scan, grid), motionless(scan, grid, corrections="none")
    assert blames_i0(corrected) and corrected.volume.mean() == pytest.approx(value, rel=0.01)
    assert not blames_i0(kept) and kept.volume.mean() > value + 0.0003
