"""The commands of docs/clinic.md, on a smaller scan of the patient that its pictures show."""

import numpy as np
import pydicom
import pytest
from clinic_case import ISOCENTRE, PLANNED_PATIENT, SET_UP_ERROR, page_commands, planned_anatomy, write_case
from dicom_files import area_and_centre, matrices, polygons

from rtk_dynamic import read_target
from rtk_dynamic.cli.main import main
from rtk_dynamic.phantoms import anatomy

TO_SAVE_TIME = {"reconstruct": ["--spacing", "5", "--quality", "fast"], "--planning": ["--planning", "2"]}


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The folder, and the tumour's true path."""
    folder = tmp_path_factory.mktemp("clinic")
    thorax = write_case(folder, views=72, pixels=64, seconds=24, ct_spacing=4)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for words in page_commands():
            assert main([*words, *(flag for word in words for flag in TO_SAVE_TIME.get(word, []))]) == 0, words
    return folder, thorax.tracks()[:, 0]


def test_the_answers_are_the_phantoms(followed):
    folder, path = followed
    target, planned = read_target(folder / "target"), planned_anatomy().centres[anatomy.TUMOUR] - ISOCENTRE
    np.testing.assert_allclose(target.statistics["bone_shift_mm"], SET_UP_ERROR, atol=1)
    np.testing.assert_allclose(target.statistics["couch_shift_mm"], planned - path.mean(0), atol=1)
    assert np.linalg.norm(target.centres - path, axis=1).mean() < 0.5 * path[:, 2].std()
    inside = target.statistics["inside"]["PTV"]
    assert inside["as_set_up"]["time_share"] < inside["on_target"]["time_share"]


def test_the_dicom_set_lays_the_days_tumour_on_the_planned_one(followed):
    folder = followed[0] / "dicom"
    image = pydicom.dcmread(folder / "mid-position/CT0001.dcm")
    assert (image.PatientID, image.StudyDate) == (PLANNED_PATIENT.id, "20240131")
    on_bone, on_target = (
        matrices(folder / f"registrations/{name}-match.dcm")[image.FrameOfReferenceUID] for name in ("bone", "target")
    )
    centre = area_and_centre(*polygons(folder / "mid-position/RS.dcm")["GTV"])[1]
    np.testing.assert_allclose((on_bone @ [*SET_UP_ERROR, 1])[:3], ISOCENTRE, atol=1)
    np.testing.assert_allclose((on_target @ [*centre, 1])[:3], planned_anatomy().centres[anatomy.TUMOUR], atol=0.5)
