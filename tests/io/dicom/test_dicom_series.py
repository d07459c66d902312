from dataclasses import replace

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from dicom_files import gdcm
from made_results import contents, refusal, thorax_result, with_corrections

from rtk_dynamic import write_result
from rtk_dynamic.cli.main import main
from rtk_dynamic.motion.model import still

EXPORT = ["dicom", "result", "-o", "series"]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_result(thorax_result(), "result")


def test_a_frame_loads_in_place_in_gdcm():
    result = thorax_result()
    assert main([*EXPORT, "--frame", "10", "--water", "0.019"]) == 0
    image = gdcm("series")
    assert image.GetSize() == result.grid.size
    np.testing.assert_allclose([image.GetSpacing(), image.GetOrigin()], [result.grid.spacing, result.grid.origin])
    np.testing.assert_allclose(image.GetDirection(), np.eye(3).ravel())
    np.testing.assert_allclose(sitk.GetArrayFromImage(image), 1000 * (result.frame(10) / 0.019 - 1), atol=0.51)
    tumour, other_side = (image[image.TransformPhysicalPointToIndex((x, 12.0, -31.0))] for x in (-80.0, 80.0))
    assert tumour > -100 and other_side < -500


def test_a_corrected_result_needs_no_estimate_of_water(capsys):
    write_result(with_corrections(thorax_result()), "result", overwrite=True)
    assert main(EXPORT) == 0 and not capsys.readouterr().err
    np.testing.assert_allclose(sitk.GetArrayFromImage(gdcm("series")), thorax_result().volume / 2e-5 - 1000, atol=0.51)
    note = pydicom.dcmread("series/CT0001.dcm").DerivationDescription
    assert "0.02000 per mm" in note and "estimated" not in note


def test_ten_phases_share_a_frame_of_reference(tmp_path):
    assert main([*EXPORT, "--phases", "--water", "0.019"]) == 0
    assert main(["dicom", "result", "-o", "static", "--static"]) == 0
    folders = sorted((tmp_path / "series").iterdir())
    assert [folder.name for folder in folders] == [f"phase-{percent:02d}" for percent in range(0, 100, 10)]
    for phase, frame in ((0, 10), (2, 14), (5, 20)):
        expected = 1000 * (thorax_result().frame(frame) / 0.019 - 1)
        np.testing.assert_allclose(sitk.GetArrayFromImage(gdcm(folders[phase])), expected, atol=0.6)
    images = [pydicom.dcmread(file) for file in tmp_path.rglob("CT000[12].dcm")]
    counts = {"StudyInstanceUID": 1, "FrameOfReferenceUID": 1, "SeriesInstanceUID": 11, "SeriesNumber": 11}
    for name, count in (counts | {"SOPInstanceUID": 22}).items():
        assert len({image[name].value for image in images}) == count


def test_the_patient_is_named_only_on_request():
    assert main(EXPORT) == 0
    assert main(["dicom", "result", "-o", "named", "--patient-name", "Müllerová^Quirina", "--patient-id", "Q 1"]) == 0
    plain, named = pydicom.dcmread("series/CT0001.dcm"), pydicom.dcmread("named/CT0001.dcm")
    assert (plain.PatientName, plain.PatientPosition) == ("Anonymous", "FFS")
    assert "estimated" in plain.DerivationDescription
    assert (named.PatientName.family_name, named.PatientID) == ("Müllerová", "Q 1")
    assert named.StudyInstanceUID != plain.StudyInstanceUID


@pytest.mark.parametrize(
    ("changes", "flags", "cause"),
    [
        ({"frame_of_reference": "rtk"}, [], "--frame-of-reference lps"),
        ({"motion": still(100)}, ["--phases"], "no whole breath"),
        ({"motion": still(100)}, ["--planning"], "no whole breath"),
        ({}, ["--phases", "0"], "from 1 to 100"),
        ({}, ["--frame", "100"], "no frame 100"),
        ({}, ["--patient-id", "a\\b"], "backslash"),
        ({}, ["-o", "result"], "not empty"),
    ],
)
def test_refusals_write_nothing(tmp_path, capsys, changes, flags, cause):
    write_result(replace(thorax_result(), **changes), "result", overwrite=True)
    before = contents(tmp_path)
    assert cause in refusal(capsys, main([*EXPORT, *flags]))
    assert contents(tmp_path) == before and not (tmp_path / "series").exists()
