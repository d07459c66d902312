"""The patient of docs/clinic.md: an XVI export of the breathing phantom, and a plan that was made on another day."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pydicom
from pydicom.uid import RTPlanStorage, RTStructureSetStorage
from xvi_export import CT, PATIENT, write_xvi, xvi_geometry

from rtk_dynamic import Grid
from rtk_dynamic.io.dicom.contours import Region, write_structure_set
from rtk_dynamic.io.dicom.series import Label, write_series
from rtk_dynamic.io.dicom.study import Patient, Study, header, item, reference, save_as_own_series
from rtk_dynamic.phantoms import anatomy
from rtk_dynamic.phantoms.ellipsoids import inside, voxelise
from rtk_dynamic.phantoms.thorax import Thorax, irregular_breathing

PLAN = f"db/patient_123/CT_SET/{CT['reference_uid']}"
SCAN = "db/patient_123/IMAGES/img_1.3.46.423632.1"
ISOCENTRE = np.array([10.0, -150.0, -300.0])  # in the planning CT
SET_UP_ERROR = np.array([3.0, -2.0, -4.0])  # where that point lies in the scan
BASELINE_SHIFT = np.array([0.0, 0.0, -3.0])  # of the tumour, beyond what breathing does
PLANNED_DEPTH, MARGIN = 0.4, 10.0  # the depth of breath in the planning CT; from GTV to PTV, in mm
PLANNED_PATIENT = Patient(f"{PATIENT['LastName']}^{PATIENT['FirstName']}", PATIENT["ID"], PATIENT["DOB"], "F")


def page_commands():
    """The words after `rtk-dynamic` of each command on the page, in order."""
    page = (Path(__file__).parents[2] / "docs" / "clinic.md").read_text(encoding="utf-8")
    return [shlex.split(line) for line in re.findall(r"^rtk-dynamic (.*)", page, re.MULTILINE)]


def patient(views, seconds):
    return Thorax(irregular_breathing(np.arange(views) * seconds / views))


def write_case(folder, views, pixels, seconds, ct_spacing):
    """A half-fan scan of ideal projections with photon noise, and its plan. Returns the breathing phantom."""
    thorax, angles = patient(views, seconds), np.arange(views) * 360 / views - 180
    projections = thorax.scan(xvi_geometry(angles, pixels, u_centre=115)).projections
    frame_ms = round(1000 * seconds / views)
    write_xvi(folder / SCAN, projections, angles, u_centre=115, frame_ms=frame_ms, kv="", position=None)
    write_plan(folder / PLAN, ct_spacing)
    return thorax


def planned_anatomy():
    solid = anatomy.breathed(PLANNED_DEPTH)
    centres = solid.centres + ISOCENTRE - SET_UP_ERROR
    centres[anatomy.TUMOUR] -= BASELINE_SHIFT
    return replace(solid, centres=centres)


def write_plan(folder, spacing):
    """A planning CT, the structures GTV and PTV, and a plan with its isocentre."""
    folder.mkdir(parents=True)
    solid, size = planned_anatomy(), np.ceil(np.array([360, 250, 300]) / spacing)
    grid = Grid(size, spacing, ISOCENTRE - (size - 1) * spacing / 2)
    study = Study("planning", None, "HFS", PLANNED_PATIENT)
    units = 1000 * (voxelise(solid, grid, 2) / anatomy.TISSUE - 1)
    series = write_series(folder, units, grid, study, Label(1, "Planning CT"), "Simulated")

    near = Grid(101, 0.5, solid.centres[anatomy.TUMOUR] - 25)
    axes = solid.axes.copy()
    axes[anatomy.TUMOUR] += MARGIN * np.eye(3)
    regions = [
        Region(name, "Simulated", (255, 0, 0), inside(shape, anatomy.TUMOUR, near.points()), near)
        for name, shape in (("GTV", solid), ("PTV", replace(solid, axes=axes)))
    ]
    write_structure_set(folder / "RS.dcm", study, Label(2, "Structures"), series, grid.coordinates(2), regions)

    plan = header(study, RTPlanStorage, "RTPLAN", 3, "Plan")
    plan.ReferencedStructureSetSequence = [
        reference(RTStructureSetStorage, pydicom.dcmread(folder / "RS.dcm").SOPInstanceUID)
    ]
    plan.BeamSequence = [item(BeamNumber=1, ControlPointSequence=[item(IsocenterPosition=ISOCENTRE.tolist())])]
    save_as_own_series(folder / "RP.dcm", plan)
