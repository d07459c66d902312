"""A target and its matches in DICOM. The matches are made up here; tests/docs/test_clinic_page.py finds real ones."""

from dataclasses import replace

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from clinic_case import PLANNED_PATIENT, write_plan
from dicom_files import (
    area_and_centre,
    dumped_numbers,
    errors,
    gdcm,
    gdcm_header,
    image_uids,
    matrices,
    needs_dicom3tools,
    polygons,
    referenced,
)
from made_results import contents, refusal, thorax_result

from rtk_dynamic import follow_target, read_plan, write_result, write_target
from rtk_dynamic.analysis.belonging import plan_code
from rtk_dynamic.analysis.plan import PlanIdentity
from rtk_dynamic.cli.main import main
from rtk_dynamic.io.dicom.study import Patient, patient_of
from rtk_dynamic.phantoms import anatomy

RESULT, RADIUS, SLICE = thorax_result((16.0, 14.0, 3.0)), 10, 3
BONES = sitk.Euler3DTransform((0, 0, 0), 0.03, -0.02, 0.05, (-7, 148, 304))  # from the plan to the scan
BASELINE = np.array([1.0, -2.0, 3.0])
WITH_PLAN = ["--target", "target", "--plan", "plan"]


def as_matrix(shift):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = np.reshape(BONES.GetMatrix(), (3, 3)), np.add(BONES.GetTranslation(), shift)
    return matrix


def export(output, *flags, result="result"):
    return main(["dicom", result, "-o", output, "--water", "0.019", *flags])


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case")
    write_result(RESULT, folder / "result")
    write_result(replace(RESULT, volume=RESULT.static), folder / "other-result")
    write_plan(folder / "plan", 10)
    drawn = follow_target(RESULT, point=anatomy.landmarks(0)[0], radius=RADIUS, name="GTV")
    sources = drawn.sources | {"plan": plan_code(read_plan(folder / "plan"))}
    matched = replace(drawn, bone_match=as_matrix(0), target_match=as_matrix(BASELINE), sources=sources)
    write_target(drawn, folder / "drawn")
    write_target(matched, folder / "target")
    write_target(replace(matched, target_match=None), folder / "bone-only")
    write_target(replace(matched, sources=sources | {"plan": "0"}), folder / "of-other-plan")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert export("dicom", "--planning", "2", *WITH_PLAN, "--patient-from-plan") == 0
        yield folder


@pytest.mark.parametrize(("series", "depth"), [("phase-00", 1), ("phase-50", 0), ("mid-position", 0.5)])
def test_the_contours_lie_on_the_phantoms_tumour_in_each_state(case, series, depth):
    area, centre = area_and_centre(*polygons(case / "dicom" / series / "RS.dcm")["GTV"])
    np.testing.assert_allclose(centre, anatomy.landmarks(depth)[0], atol=0.4)
    tumour = anatomy.landmarks(0)[0]
    growth = np.linalg.det(np.eye(3) + depth * (anatomy.inhale(tumour + np.eye(3)) - anatomy.inhale(tumour)))
    assert area * SLICE == pytest.approx(4 / 3 * np.pi * RADIUS**3 * growth, rel=0.05)


def test_the_itv_is_the_swept_ball_and_all_that_a_mixture_of_states_has(case):
    exhale, inhale = anatomy.landmarks(0)[0], anatomy.landmarks(1)[0]
    found = polygons(case / "dicom/mip/RS.dcm")
    assert list(found) == list(polygons(case / "dicom/average/RS.dcm")) == ["ITV_GTV"]
    area, centre = area_and_centre(*found["ITV_GTV"])
    np.testing.assert_allclose(centre, (exhale + inhale) / 2, atol=0.7)
    assert area * SLICE == pytest.approx(
        np.pi * RADIUS**2 * (4 / 3 * RADIUS + np.linalg.norm(inhale - exhale)), rel=0.1
    )


def test_each_contour_names_the_image_that_it_lies_on(case):
    folder = case / "dicom/phase-00"
    structures, headers = pydicom.dcmread(folder / "RS.dcm"), [gdcm_header(file) for file in folder.glob("CT*")]
    heights = {header["0008|0018"]: float(header["0020|0032"].split("\\")[2]) for header in headers}
    for contour in (one for roi in structures.ROIContourSequence for one in roi.ContourSequence):
        assert set(contour.ContourData[2::3]) == {heights[uid] for uid in referenced(contour.ContourImageSequence)}
    (frame,) = structures.ReferencedFrameOfReferenceSequence
    (series,) = frame.RTReferencedStudySequence[0].RTReferencedSeriesSequence
    assert (frame.FrameOfReferenceUID, series.SeriesInstanceUID) == (headers[0]["0020|0052"], headers[0]["0020|000e"])
    assert gdcm(folder).GetSize() == RESULT.grid.size


@pytest.mark.parametrize(("name", "shift"), [("bone-match", 0), ("target-match", BASELINE)])
def test_a_registration_leads_from_the_scan_into_the_planning_ct(case, name, shift):
    path = case / "dicom/registrations" / f"{name}.dcm"
    planned, scanned = (gdcm_header(case / one / "CT0001.dcm")["0020|0052"] for one in ("plan", "dicom/mip"))
    point, found, registration = (30.0, -100.0, -250.0), matrices(path), pydicom.dcmread(path)
    assert registration.FrameOfReferenceUID == planned and (found[planned] == np.eye(4)).all()
    np.testing.assert_allclose(
        found[scanned] @ [*np.add(BONES.TransformPoint(point), shift), 1], [*point, 1], atol=1e-4
    )
    of_plan, of_scan = (referenced(one.ReferencedImageSequence) for one in registration.RegistrationSequence)
    assert of_plan == image_uids(case / "plan") and len(set(of_scan)) == 5 * RESULT.grid.size[2]


def test_the_patient_is_the_plans_only_on_request(case, capsys):
    image = pydicom.dcmread(case / "dicom/mip/RS.dcm")
    assert Patient(str(image.PatientName), image.PatientID, image.PatientBirthDate, image.PatientSex) == PLANNED_PATIENT
    assert export("nameless", "--target", "bone-only", "--plan", "plan") == 0
    said = capsys.readouterr().err
    assert "--patient-from-plan" in said
    written = b"".join(contents(case / "nameless").values()) + said.encode()
    for detail in (*PLANNED_PATIENT.name.split("^"), PLANNED_PATIENT.id, PLANNED_PATIENT.birth_date):
        assert detail.encode() not in written
    assert [path.name for path in (case / "nameless/registrations").iterdir()] == ["bone-match.dcm"]


def test_what_an_anonymiser_left_is_not_copied_and_a_name_may_have_two_spellings():
    name = f"{'Yamada' * 9}^Tarou=山田^太郎"
    assert patient_of(PlanIdentity(patient_name=name, patient_birth_date="ANON", patient_sex="U")) == Patient(name)


def test_a_second_export_has_the_same_bytes_and_its_images_do_not_depend_on_the_target(case):
    assert export("again", "--planning", "2", *WITH_PLAN, "--patient-from-plan") == 0
    assert contents(case / "again") == contents(case / "dicom")
    assert export("plain", "--frame", "10") == export("contoured", "--frame", "10", "--target", "drawn") == 0
    assert image_uids(case / "plain") == image_uids(case / "contoured")
    centre = area_and_centre(*polygons(case / "contoured/RS.dcm")["GTV"])[1]
    np.testing.assert_allclose(centre, anatomy.landmarks(1)[0], atol=0.4)


@pytest.mark.parametrize(
    ("result", "flags", "cause"),
    [
        ("other-result", ["--target", "target"], "another result"),
        ("result", ["--target", "of-other-plan", "--plan", "plan"], "another planning CT"),
        ("result", ["--target", "drawn", "--plan", "plan"], "no match to a plan"),
        ("result", ["--target", "plan"], "not a target folder"),
        ("result", ["--plan", "plan"], "needs --target"),
        ("result", ["--target", "target", "--patient-from-plan"], "needs --plan"),
        ("result", [*WITH_PLAN, "--patient-from-plan", "--patient-id", "1"], "either"),
        ("result", [*WITH_PLAN, "-o", "plan/new"], "overlaps the input"),
    ],
)
def test_what_does_not_belong_together_is_refused(case, capsys, result, flags, cause):
    assert cause in refusal(capsys, export("refused", *flags, result=result))
    assert not (case / "refused").exists()


@needs_dicom3tools
def test_dicom3tools_finds_no_error_and_reads_the_same_numbers(case):
    folder = case / "dicom"
    files = [*folder.rglob("RS.dcm"), *folder.glob("registrations/*-match.dcm"), folder / "mip/CT0001.dcm"]
    assert [error for file in files for error in errors("dciodvfy", file)] == []
    assert errors("dcentvfy", *files, case / "plan/CT0001.dcm") == []
    contours = [values.reshape(-1, 3) for values in dumped_numbers(folder / "mip/RS.dcm", "0x3006,0x0050")]
    np.testing.assert_allclose(area_and_centre(*contours)[1], anatomy.landmarks(0.5)[0], atol=0.7)
    matrix = dumped_numbers(folder / "registrations/bone-match.dcm", "0x3006,0x00c6")[1]
    np.testing.assert_allclose(matrix.reshape(4, 4) @ as_matrix(0), np.eye(4), atol=1e-5)
