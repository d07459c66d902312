import numpy as np
import pytest
from dicom_files import area_and_centre
from PIL import Image, ImageDraw

from rtk_dynamic import Grid
from rtk_dynamic.io.dicom.outlines import outlines

GRID = Grid((60, 80, 5), (1, 0.75, 2), (-20, -35, 10))
X, Y, Z = np.moveaxis(GRID.points(), -1, 0)


def test_an_ellipse_keeps_its_area_and_place():
    mask = np.hypot((X - 7) / 15, (Y + 4) / 10) < 1
    (polygon,) = outlines(mask, GRID, 13)
    area, centre = area_and_centre(polygon)
    assert area == pytest.approx(np.pi * 150, rel=0.02)
    np.testing.assert_allclose(centre, [X[mask].mean(), Y[mask].mean()], atol=0.01)
    assert (polygon[0] != polygon[-1]).any()


def test_holes_stay_out_of_a_polygon_that_is_simply_filled():
    mask = (np.hypot(X - 5, Y) < 20) & (np.hypot(X + 3, Y) > 5) & (np.hypot(X - 13, Y - 2) > 4)
    (polygon,) = outlines(mask, GRID, 12)
    assert area_and_centre(polygon)[0] == pytest.approx(np.pi * (400 - 25 - 16), rel=0.01)
    picture = Image.new("1", (600, 800))
    ImageDraw.Draw(picture).polygon((10 * (polygon - GRID.origin[:2]) / GRID.spacing[:2]).ravel().tolist(), 1)
    np.testing.assert_array_equal(np.array(picture)[::10, ::10], mask[1])


@pytest.mark.parametrize(("z", "count"), [(8.9, 0), (9.1, 2), (18.9, 2), (19.1, 0), (500, 0)])
def test_pieces_at_the_border_close_and_end_half_a_voxel_beyond_it(z, count):
    assert len(list(outlines((X < -10) | (X > 30), GRID, z))) == count
