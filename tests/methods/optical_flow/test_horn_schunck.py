"""The parts of optical flow, each against a closed form or a direct solution."""

import numpy as np
import pytest
from scipy.linalg import expm

from rtk_dynamic import Geometry, Grid
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.methods.optical_flow.horn_schunck import brightness, horn_schunck
from rtk_dynamic.methods.optical_flow.successive_scans import successive_scans
from rtk_dynamic.motion.flows import motion_of_flow, rebased, velocity_of


def test_it_is_the_least_squares_solution_of_all_triples_stacked():
    grid, weight = Grid((7, 1, 6), (2, 1, 3)), 0.3
    volumes, count = np.random.default_rng(0).random((5, *grid.shape), "f4"), grid.count
    rows, sides = [], []
    for before, middle, after in zip(volumes, volumes[1:], volumes[2:], strict=False):
        slope_z, slope_x = np.gradient((before + middle + after) / 3, 3, 2, axis=(0, 2))
        rows.append(np.hstack([np.diag(slope_x.ravel()), np.diag(slope_z.ravel())]) / np.sqrt(3))
        sides.append((before - after).ravel() / 2 / np.sqrt(3))
    for axis, step in ((0, 3), (1, 2)):
        slopes = np.diff(np.eye(count).reshape(6, 7, count), axis=axis).reshape(-1, count) / step
        rows.append(np.sqrt(weight) * np.kron(np.eye(2), slopes - slopes.mean(0)))
        sides.append(np.zeros(2 * len(slopes)))
    expected = np.linalg.lstsq(np.vstack(rows), np.concatenate(sides))[0]
    data = brightness(volumes, np.arange(5.0), grid, np.zeros((3, *grid.shape), "f4"), grid)
    found, converged = horn_schunck(data, weight)
    assert converged
    assert np.allclose(found[[0, 2]].ravel(), expected, atol=0.01 * np.abs(expected).max()) and not found[1].any()


def test_a_motion_follows_the_streamlines_from_any_reference():
    control_grid, clock = Grid(21, 10), np.linspace(-4, 4, 41)
    generator = np.array([[0, 0.02, 0.1], [0, 0.03, 0], [-0.1, 0, 0]])
    velocity = np.moveaxis(control_grid.points() @ generator.T, -1, 0).astype("f4")
    region, points = (
        np.linalg.norm(control_grid.points(), axis=-1) < 60,
        np.random.default_rng(0).uniform(-25, 25, (9, 3)),
    )
    motion = motion_of_flow(velocity, control_grid, clock, region, 0.01)
    early = rebased(motion, motion.amplitudes[5], clock, region, 0.01)
    true = points @ expm((clock - clock[5])[:, None, None] * generator).swapaxes(1, 2)
    assert np.allclose(motion.track(points, 5), true, atol=0.05)
    assert np.allclose([early.from_reference(points, frame) for frame in range(41)], true, atol=0.05)
    assert np.allclose(velocity_of(motion, clock)[:, region], velocity[:, region], atol=0.02)


@pytest.mark.parametrize(
    ("angles", "settings", "lengths"),
    [
        (np.arange(150) * 6.0, {}, [60, 60]),
        (np.arange(150) * -6.0, {"sdd": 0}, [30] * 5),
        (np.arange(150) * 6.0, {"sdd": 0, "projection_offset_x": 15}, [60, 60]),
        (np.arange(178) * 6.0, {}, [60, 60, 58]),
        (np.tile(np.arange(40) * 5.0, 3), {}, [40] * 3),
        (np.r_[0:200:5, 194:-5:-5, 0:200:5], {}, [40] * 3),
        (np.tile(np.arange(20) * 5.0, 3), {}, []),
    ],
    ids=["cone", "parallel", "offset parallel", "nearly whole", "jumping back", "to and fro", "short sweeps"],
)
def test_an_acquisition_is_cut_into_whole_scans(angles, settings, lengths):
    geometry = Geometry.circular(angles, **{"sid": 500, "sdd": 800, "shape": (1, 40), "pixel_spacing": 1} | settings)
    scans = successive_scans(geometry, orbit_of(geometry))
    assert [len(views) for views in scans] == lengths
    assert [view for views in scans for view in views] == list(range(sum(lengths)))
