"""What the drawings of docs/conventions.md show."""

import numpy as np

from rtk_dynamic import Geometry, Grid, Result, Scan, motion_from_fields, read_scan, write_scan


def test_the_drawing_of_the_geometry(tmp_path):
    geometry = Geometry.circular(
        [0, 90], sid=1000, sdd=1500, shape=(3, 5), pixel_spacing=(2, 3), projection_offset_x=115
    )
    centre = geometry.first_pixel + 2 * geometry.column_step + geometry.row_step
    assert np.allclose(geometry.source, [[0, 0, 1000], [1000, 0, 0]])
    assert np.allclose(centre[0], [115, 0, -500])
    assert np.allclose([geometry.column_step[0], geometry.row_step[0]], [[2, 0, 0], [0, 3, 0]])

    write_scan(Scan(np.ones((2, 3, 5)), geometry), tmp_path / "scan")
    lps = read_scan(
        tmp_path / "scan/projections.mha", tmp_path / "scan/geometry.xml", frame_of_reference="lps"
    ).geometry
    assert np.allclose(lps.source, [[0, -1000, 0], [1000, 0, 0]], atol=1e-6)  # anterior, then left
    assert np.allclose(lps.row_step[0], [0, 0, 3])  # superior


def test_the_drawing_of_the_two_directions():
    grid = Grid(21, 1)
    d = grid.points() * [0.5, 0, 0]  # matter at p = 4 goes to x = 6
    motion = motion_from_fields([d], grid)
    u = motion.field(0, grid)[10, 10, :, 0]
    assert np.isclose(u[10 + 6], -2, atol=0.02)  # and not −d(6) = −3
    assert np.allclose(motion.from_reference([[4, 0, 0]], 0), [[6, 0, 0]], atol=0.02)

    reference = np.exp(-np.square(grid.points() - [4, 0, 0]).sum(-1) / 4)
    assert Result(grid, reference, reference, motion).frame(0)[10, 10].argmax() == 10 + 6
