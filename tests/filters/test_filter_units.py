"""The filters' input volumes in Hounsfield units, and label maps."""

from dataclasses import replace

import itk
import numpy as np
import pytest
from itk_objects import GRID, SHAKING, SHIFTS, TURN, blob_scan, blobs, image, placed, points_of, relative, rtk_geometry
from scipy.spatial.transform import Rotation

from rtk_dynamic import InputError, MotionForwardProjectionFilter, WarpToFrameFilter, motion_from_transforms

OBLIQUE = Rotation.from_euler("xy", [20, 35], degrees=True).as_matrix()


def filled(picture, function):
    itk.array_view_from_image(picture)[...] = function(points_of(picture))
    return picture


def warped(picture, motion, frame=1):
    warper = WarpToFrameFilter.New(Input=picture, Motion=motion, Frame=frame)
    warper.Update()
    return itk.array_from_image(warper.GetOutput())


def projected(picture):
    stack = blob_scan(TURN, SHIFTS)
    projector = MotionForwardProjectionFilter.New(
        InputProjectionStack=stack, InputVolume=picture, Geometry=rtk_geometry(TURN), Motion=SHAKING
    )
    projector.Update()
    return relative(itk.array_from_image(projector.GetOutput()), itk.array_from_image(stack))


def organs(points):
    return 2 * (np.linalg.norm(points - [10, 0, 0], axis=-1) < 14) + 7 * (np.linalg.norm(points + 12, axis=-1) < 10)


@pytest.mark.parametrize("direction", [np.eye(3), OBLIQUE], ids=["upright", "oblique"])
def test_labels_stay_labels(direction):
    picture = filled(placed(direction), organs)
    found = warped(picture, replace(SHAKING, tissue=5.0))
    expected = organs(points_of(picture) - SHIFTS[1])
    assert set(np.unique(found)) == {0, 2, 7}
    assert np.sum(found != expected) < 0.5 * np.sum(itk.array_from_image(picture) != expected)


def test_in_hounsfield_units_lung_thins_and_air_stays_air():
    swelling = replace(motion_from_transforms([np.eye(4), np.diag([1.1, 1, 1, 1])]), tissue=0.02)
    slabs = np.repeat([-1000, -800, 40, 700], 5)[:, None, None]
    found = warped(image(slabs, GRID), swelling)[2::5, 9, 11]
    assert np.allclose(found, [-1000, 200 / 1.1 - 1000, 40, 700], atol=1)


@pytest.mark.parametrize("direction", [np.eye(3), OBLIQUE], ids=["upright", "oblique"])
def test_hounsfield_units_are_projected_as_attenuation(direction):
    with pytest.warns(UserWarning, match="Hounsfield units"):
        assert projected(filled(placed(direction), lambda points: 1000 * (blobs(points) / 0.0193 - 1))) < 0.08


def test_a_label_map_is_not_projected():
    with pytest.raises(InputError, match="label map"):
        projected(image(organs(GRID.points()), GRID).astype(itk.UC))
