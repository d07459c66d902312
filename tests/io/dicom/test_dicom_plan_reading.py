"""Reading a plan's folder."""

import shutil
from dataclasses import replace

import numpy as np
import pydicom
import pytest
from made_plans import ID, ISOCENTRE, NAME, TUMOUR, beams, breathing_result, edit, hounsfield, item, write_plan

from rtk_dynamic import InputError, read_plan


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    write_plan(folder := tmp_path_factory.mktemp("plans") / "plan")
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "plan")


@pytest.mark.parametrize(("rows", "columns"), [((1, 0), (0, 1)), ((-1, 0), (0, -1)), ((0, -1), (1, 0))])
def test_supine_prone_and_on_the_side_come_out_in_lps(rows, columns, tmp_path):
    write_plan(tmp_path / "plan", rows=rows, columns=columns)
    plan = read_plan(tmp_path / "plan")
    np.testing.assert_allclose(plan.ct, hounsfield(plan.grid.points() - ISOCENTRE, [TUMOUR]), atol=0.3)
    assert [one.name for one in plan.structures] == ["GTV", "PTV", "Cord"]
    assert plan.isocentre.tolist() == ISOCENTRE.tolist()
    assert plan.identity.patient_id == ID and ID not in repr(plan) and NAME not in repr(plan)


def test_a_lost_slice_is_told_and_shifts_nothing(folder, original):
    (folder / "CT14.dcm").unlink()
    with pytest.warns(UserWarning, match="some may be missing"):
        plan = read_plan(folder)
    whole = read_plan(original)
    assert plan.grid == whole.grid and np.flatnonzero((plan.ct != whole.ct).any((1, 2))).tolist() == [2]


def test_an_xvi_export_leads_to_its_scans_plan(folder, tmp_path):
    patient = tmp_path / "patient_1"
    (scan := patient / "IMAGES" / "img_1.2").mkdir(parents=True)
    write_plan(patient / "CT_SET" / "1.2.8")
    shutil.move(folder, patient / "CT_SET" / "1.2.9")
    (patient / "DICOM_PLAN").mkdir()
    edit(patient / "CT_SET/1.2.8/RP.dcm", BeamSequence=beams([1, 2, 3]))
    for ct in ("1.2.8", "1.2.9"):
        shutil.move(patient / "CT_SET" / ct / "RP.dcm", patient / "DICOM_PLAN" / f"{ct}.DCM")
    for ct, isocentre in {"1.2.8": [1, 2, 3], "1.2.9": ISOCENTRE.tolist()}.items():
        result = replace(breathing_result(), metrics={"scan": {"planning_ct": {"reference_uid": ct}}})
        assert read_plan(scan, result).isocentre.tolist() == read_plan(patient, result).isocentre.tolist() == isocentre


def test_of_several_plans_one_is_chosen_by_its_label(folder):
    edit(folder / "RP.dcm", folder / "RP2", SOPInstanceUID="1.2", RTPlanLabel="Boost", BeamSequence=beams([1, 2, 3]))
    with pytest.raises(InputError, match="one of 'Boost', 'Lung'"):
        read_plan(folder)
    assert read_plan(folder, label="boost").isocentre.tolist() == [1, 2, 3]


def test_without_an_rtplan_the_isocentre_is_given_or_a_point_of_the_structures(folder):
    (folder / "RP.dcm").unlink()
    with pytest.raises(InputError, match="--isocentre"):
        read_plan(folder)
    assert read_plan(folder, isocentre=[1, 2, 3]).isocentre.tolist() == [1, 2, 3]
    structures = pydicom.dcmread(folder / "RS.dcm")
    structures.ROIContourSequence[2].ContourSequence = [item(ContourGeometricType="POINT", ContourData=[4, 5, 6])]
    structures.RTROIObservationsSequence[2].RTROIInterpretedType = "ISOCENTER"
    structures.save_as(folder / "RS.dcm")
    assert read_plan(folder).isocentre.tolist() == [4, 5, 6]


def cut(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda f: (f / "RS.dcm").unlink(), "no RTSTRUCT"),
        (lambda f: edit(f / "RS.dcm", PatientID="OTHER"), "not of one patient"),
        (lambda f: edit(f / "RP.dcm", FrameOfReferenceUID="1.2"), "another CT"),
        (lambda f: edit(f / "RP.dcm", BeamSequence=beams([1, 2, 3], [1, 2, 9])), "--isocentre 1,2,3 or 1,2,9"),
        (lambda f: edit(f / "CT07.dcm", f / "again", SOPInstanceUID="1.2"), "several slices at one height"),
        (lambda f: [(f / f"CT{7 * k:02d}.dcm").unlink() for k in range(1, 6)], "gap of 15.0 mm"),
        (lambda f: edit(f / "CT07.dcm", ImageOrientationPatient=[1, 0, 0, 0, 0.98, 0.2]), "orientation"),
        (lambda f: cut(f / "CT07.dcm", 0.5), "CT07.dcm: .*cut or damaged"),
        (lambda f: cut(f / "RS.dcm", 0.5), "cut or damaged"),
    ],
)
def test_a_damaged_or_mixed_plan_is_refused_without_naming_the_patient(folder, damage, cause):
    damage(folder)
    with pytest.raises(InputError, match=cause) as error:
        read_plan(folder)
    assert ID not in str(error.value) and "Zzlast" not in str(error.value)
