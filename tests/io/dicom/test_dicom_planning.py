import os
import shutil
from dataclasses import replace

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from dicom_files import deformation, errors, gdcm, image_uids, needs_dicom3tools, referenced, voxels
from made_results import contents, refusal, thorax_result

from rtk_dynamic import write_result
from rtk_dynamic.cli.main import main
from rtk_dynamic.phantoms import anatomy

PHASES = ["phase-00", "phase-25", "phase-50", "phase-75"]


def dated(acquired, **changes):
    result = thorax_result()
    return replace(result, metrics=result.metrics | {"scan": {"acquired": acquired}}, **changes)


def export(folder, result, *flags):
    write_result(result, folder / "result")
    assert main(["dicom", folder / "result", "-o", folder / "dicom", "--water", "0.019", *flags]) == 0
    return folder / "dicom"


def first_image(folder):
    return pydicom.dcmread(folder / "CT0001.dcm")


@pytest.fixture(scope="module")
def planning(tmp_path_factory):
    return export(tmp_path_factory.mktemp("planning"), dated("2024-01-31T09:05:07"), "--planning", "4")


def test_the_average_and_the_mip_are_those_of_the_phases(planning):
    names = ["average", "mid-position", "mip", *PHASES, "registrations"]
    assert sorted(folder.name for folder in planning.iterdir()) == names
    phases = np.array([voxels(planning / phase) for phase in PHASES])
    assert np.ptp(phases, axis=0).max() > 500
    np.testing.assert_array_equal(voxels(planning / "mip"), phases.max(0))
    np.testing.assert_allclose(voxels(planning / "average"), phases.mean(0), atol=1)


def test_the_mid_position_is_half_a_breath_from_the_reference(planning):
    """The reference is exhale, and the depth is sin², which is a half at frame 5."""
    np.testing.assert_allclose(voxels(planning / "mid-position"), thorax_result().frame(5) / 1.9e-5 - 1000, atol=0.6)


def test_the_phases_are_one_4d_set(planning):
    images = [first_image(planning / phase) for phase in PHASES]
    assert [image.NominalPercentageOfRespiratoryPhase for image in images] == [0, 25, 50, 75]
    assert [image.SeriesTime for image in images] == ["090507", "090532", "090557", "090622"]
    assert {(image.StudyDate, image.StudyTime, image.AcquisitionTime) for image in images} == {
        ("20240131", "090507", "090507")
    }
    assert "SeriesTime" not in first_image(planning / "mip")  # Slicer would take it for one more phase


@pytest.mark.parametrize("acquired", ["2024-01-31T23:59:50", None])
def test_the_phases_keep_their_order_at_midnight_and_without_a_date(tmp_path, acquired):
    folder = export(tmp_path, dated(acquired), "--phases", "2")
    assert first_image(folder / "phase-00").SeriesTime < first_image(folder / "phase-50").SeriesTime


@pytest.mark.parametrize(("phase", "depth"), [("phase-00", 1), ("phase-50", 0)])
def test_a_deformation_takes_landmarks_of_its_phase_to_their_mid_position(planning, phase, depth):
    transform = deformation(planning / "registrations" / f"{phase}.dcm")
    start, truth = anatomy.landmarks(depth), anatomy.landmarks(0.5)
    found = np.array([transform.TransformPoint(point) for point in start])
    assert np.linalg.norm(start - truth, axis=1).mean() > 4
    assert np.linalg.norm(found - truth, axis=1).mean() < 0.25


def test_a_deformation_makes_its_registered_images_from_its_source(planning):
    path = planning / "registrations" / "phase-00.dcm"
    registered, source = pydicom.dcmread(path).DeformableRegistrationSequence
    assert referenced(registered.ReferencedImageSequence) == image_uids(planning / "phase-00")
    assert referenced(source.ReferencedImageSequence) == image_uids(planning / "mid-position")
    assert source.SourceFrameOfReferenceUID == first_image(planning / "mid-position").FrameOfReferenceUID
    middle, phase = gdcm(planning / "mid-position"), voxels(planning / "phase-00")[3:-3]
    moved = sitk.Resample(middle, deformation(path), sitk.sitkBSpline, useNearestNeighborExtrapolator=True)
    before, after = (np.std(sitk.GetArrayFromImage(image)[3:-3] - phase) for image in (middle, moved))
    assert after < 0.2 * before


def test_a_copy_of_the_result_gives_the_same_bytes(planning, tmp_path):
    shutil.copytree(planning.with_name("result"), tmp_path / "copy")
    for file in (tmp_path / "copy").iterdir():
        os.utime(file, (1e9, 1e9))
    assert main(["dicom", tmp_path / "copy", "-o", tmp_path / "again", "--water", "0.019", "--planning", "4"]) == 0
    assert contents(tmp_path / "again") == contents(planning)


def test_other_content_gets_other_uids(planning, tmp_path):
    result = dated("2024-01-31T09:05:07")
    shallow = replace(result, motion=replace(result.motion, amplitudes=result.motion.amplitudes / 2))
    ours, other = first_image(planning / "mid-position"), first_image(export(tmp_path, shallow, "--mid-position"))
    assert ours.StudyInstanceUID == other.StudyInstanceUID
    assert ours.SeriesInstanceUID != other.SeriesInstanceUID and ours.SOPInstanceUID != other.SOPInstanceUID
    files = [pydicom.dcmread(file) for file in planning.rglob("*.dcm")]
    assert len({file.SOPInstanceUID for file in files}) == len(files)
    assert len({file.SeriesInstanceUID for file in files}) == len({file.SeriesNumber for file in files}) == 11


@pytest.fixture(scope="module")
def undated(tmp_path_factory):
    return export(tmp_path_factory.mktemp("undated"), thorax_result(), "--planning", "1")


def test_a_result_without_a_date_gets_none(undated):
    image = first_image(undated / "phase-00")
    assert {element.value for element in image if element.VR == "DA"} == {""} and image.StudyTime == ""
    assert pydicom.dcmread(undated / "registrations" / "phase-00.dcm").ContentDate == "19000101"


def test_a_date_that_is_none_is_refused(tmp_path, capsys):
    write_result(dated("yesterday"), tmp_path / "result")
    assert "no date" in refusal(capsys, main(["dicom", tmp_path / "result", "-o", tmp_path / "dicom"]))


@needs_dicom3tools
def test_dicom3tools_finds_no_error(planning, undated):
    for folder in (planning, undated):
        files = [*folder.rglob("CT0001.dcm"), *folder.glob("registrations/*")]
        assert [error for file in files for error in errors("dciodvfy", file)] == []
        assert errors("dcentvfy", *files) == []
