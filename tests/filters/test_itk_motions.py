"""The directions of our fields and transforms, proved by ITK's resampler and RTK's warped FDK."""

import itk
import numpy as np
import pytest
from itk_objects import GRID, IMAGE, TURN, blobs, image, placed, points_of, relative, rtk_geometry, stack
from scipy.spatial.transform import Rotation

from rtk_dynamic import (
    Grid,
    InputError,
    Motion,
    Result,
    motion_forward_projection_filter,
    motion_from_itk_fields,
    motion_from_itk_transforms,
    motion_to_itk_field,
    motion_to_itk_transform,
    write_result,
)
from rtk_dynamic.cli.main import main

FIELD_3D, FIELD_4D = (itk.Image[itk.Vector[itk.F, 3], n] for n in (3, 4))
CONTROL_GRID = Grid(9, 15)
SWAY = np.array([4, 9, -5]) * (1 + 0.4 * np.sin(CONTROL_GRID.points()[..., [1, 1, 0]] / 15))  # −u is no inverse of it
MOTION = Motion(CONTROL_GRID, [np.moveaxis(SWAY, -1, 0)], np.sin(np.pi * (np.arange(90) + 4) / 20)[:, None] ** 2)
POINTS = np.random.default_rng(0).uniform(-12, 12, (20, 3))
LIKES = {
    "plain": lambda: placed(np.eye(3)),
    "exchanged": lambda: placed([[0, -1, 0], [0, 0, 1], [1, 0, 0]], (3, -4, 7)),
    "oblique": lambda: placed(Rotation.from_rotvec([0.3, -0.5, 0.2]).as_matrix(), (3, -4, 7)),
}


def moved_blobs(points, frame):
    return blobs(MOTION.to_reference(points.reshape(-1, 3), frame).reshape(points.shape))


def farthest(found, expected):
    return np.linalg.norm(np.array(found) - expected, axis=-1).max()


@pytest.mark.parametrize("name", LIKES)
def test_itks_resampler_makes_a_frame_with_one_direction_and_undoes_it_with_the_other(name):
    like, fine = LIKES[name](), Grid(70, 1.5)
    reference, frame = (image(values, fine) for values in (blobs(fine.points()), moved_blobs(fine.points(), 6)))
    for direction, source, expected in [
        ("to-reference", reference, moved_blobs(points_of(like), 6)),
        ("from-reference", frame, blobs(points_of(like))),
    ]:
        transform = motion_to_itk_transform(MOTION, 6, like, direction=direction)
        resampler = itk.ResampleImageFilter[IMAGE, IMAGE].New(
            source, Transform=transform, OutputParametersFromImage=like
        )
        resampler.Update()
        field = motion_to_itk_field(MOTION, 6, like, direction=direction)
        warper = itk.WarpImageFilter[IMAGE, IMAGE, FIELD_3D].New(
            source, DisplacementField=field, OutputParametersFromImage=like
        )
        warper.Update()
        assert relative(resampler.GetOutput(), expected) < 0.025 and relative(warper.GetOutput(), expected) < 0.025


@pytest.mark.parametrize("name", LIKES)
@pytest.mark.parametrize("direction", ["to-reference", "from-reference"])
def test_fields_and_transforms_come_back_as_the_same_motion(name, direction):
    like, frames = LIKES[name](), [2, 6, 13]
    fields = [motion_to_itk_field(MOTION, frame, like, direction=direction) for frame in frames]
    transforms = [motion_to_itk_transform(MOTION, frame, like, direction=direction) for frame in frames]
    for back in [
        motion_from_itk_fields(fields, direction=direction),
        motion_from_itk_fields(motion_to_itk_field(MOTION, frames, like, direction=direction), direction=direction),
        motion_from_itk_transforms(transforms, like, direction=direction),
    ]:
        assert farthest(back.track(POINTS, 0), MOTION.track(POINTS, 2)[frames]) < 0.35


@pytest.mark.parametrize("direction", ["to-reference", "from-reference"])
def test_linear_transforms_are_kept_exactly(direction):
    turn, stretch = itk.Euler3DTransform[itk.D].New(), itk.AffineTransform[itk.D, 3].New()
    turn.SetCenter([5, -9, 30])
    turn.SetRotation(0.1, -0.2, 0.3)
    stretch.Shear(0, 2, 0.2)
    stretch.Translate([1, 2, 3])
    motion = motion_from_itk_transforms([turn, stretch], direction=direction)
    for frame, transform in enumerate([turn, stretch]):
        found = getattr(motion, direction.replace("-", "_"))(POINTS, frame)
        assert farthest(found, [tuple(transform.TransformPoint(point)) for point in POINTS.tolist()]) < 1e-3


def test_a_transform_of_single_precision_is_sampled_too():
    transform = itk.DisplacementFieldTransform[itk.F, 3].New()
    transform.SetDisplacementField(motion_to_itk_field(MOTION, 6, image(0, CONTROL_GRID), direction="to-reference"))
    back = motion_from_itk_transforms([transform], image(0, CONTROL_GRID), direction="to-reference")
    assert farthest(back.to_reference(POINTS, 0), MOTION.to_reference(POINTS, 6)) < 0.02


def test_what_is_no_motion_is_refused():
    like = image(0, GRID)
    fields = [motion_to_itk_field(MOTION, 0, each, direction="to-reference") for each in (like, image(0, CONTROL_GRID))]
    bent = motion_to_itk_transform(MOTION, 0, like, direction="to-reference")
    for call, arguments, cause in [
        (motion_from_itk_fields, [like], "three components"),
        (motion_from_itk_fields, [fields], "different grids"),
        (motion_from_itk_fields, [SWAY], "must be an ITK image"),
        (motion_from_itk_transforms, [[bent]], "not linear"),
        (motion_from_itk_transforms, [[np.eye(4)]], "list of ITK transforms"),
        (motion_to_itk_field, [MOTION, 90, like], "no frame 90"),
    ]:
        with pytest.raises(InputError, match=cause):
            call(*arguments, direction="to-reference")
    with pytest.raises(InputError, match="not 'forward'"):
        motion_to_itk_field(MOTION, 0, like, direction="forward")


@pytest.mark.parametrize("choice", ["--phases=10", "--frames=all"])
def test_rtks_warped_fdk_is_sharp_with_the_exported_field_and_phases(choice, tmp_path):
    fine, scan = Grid(48, 2), TURN | {"angles": np.arange(90) * 4.0, "shape": (48, 48), "pixel_spacing": 3.0}
    truth, geometry = blobs(GRID.points()), rtk_geometry(scan)
    write_result(Result(GRID, truth, truth, MOTION), tmp_path / "result")
    assert main(["export", tmp_path / "result", "-o", tmp_path / "export", choice]) == 0
    projections = motion_forward_projection_filter(
        stack(0, scan), image(blobs(fine.points()), fine), geometry=geometry, motion=MOTION
    )

    def read(name):
        reader = itk.ImageFileReader[FIELD_4D].New(FileName=str(tmp_path / "export" / name))
        reader.Update()
        return reader.GetOutput()

    def error(field):
        fdk = itk.FDKConeBeamReconstructionFilter[IMAGE].New(image(0, GRID), projections, Geometry=geometry)
        if field is not None:
            cycle = itk.CyclicDeformationImageFilter[FIELD_4D, FIELD_3D].New(field)
            cycle.SetSignalFilename(str(tmp_path / "export" / "rtk-phases.txt"))
            back = itk.FDKWarpBackProjectionImageFilter[IMAGE, IMAGE, type(cycle)].New(Geometry=geometry)
            back.SetDeformation(cycle)
            fdk.SetBackProjectionFilter(back)
        fdk.Update()
        return relative(fdk.GetOutput(), truth)

    right, without, wrong_way = error(read("rtk-dvf.mha")), error(None), error(read("fields.mha"))
    print(right, without, wrong_way)
    assert right < 0.12 and without > 4 * right and wrong_way > without
    phases = np.loadtxt(tmp_path / "export" / "rtk-phases.txt")
    back = motion_from_itk_fields(read("fields.mha"), direction="to-reference", phases=phases)
    assert farthest(back.track(POINTS, 0), MOTION.track(POINTS, 0)) < 0.5
