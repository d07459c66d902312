"""A small patient in closed form, as a result and as a plan in DICOM. The plan is written with pydicom alone."""

from functools import cache

import numpy as np
import pydicom
from pydicom import uid
from scipy.spatial.transform import Rotation
from scipy.special import expit

from rtk_dynamic import Grid, Motion, Result
from rtk_dynamic.motion.uncertainty import Uncertainty

ISOCENTRE = np.array([12.0, -160.0, -300.0])  # in the planning CT
TUMOUR, RADIUS, MARGIN = np.array([-14.0, -6.0, 4.0]), 9.0, 5.0  # in the result's reference state
TIMES = 0.25 * np.arange(48)
HEIGHTS = 6 * np.cos(2 * np.pi * (TIMES + 0.125) / 3)  # of the tumour above its mean: four breaths
NAME, ID = "Zzlast^Zzfirst", "ZZ4242"


def ball(points, centre, radius):
    return expit(2 * (radius - np.linalg.norm(points - centre, axis=-1)))


def hounsfield(points, tumours, patient=0):
    """An upright tube of tissue around one lung, with knots of bone that differ from patient to patient."""
    across, random = points * [1, 1.2, 0], np.random.default_rng(patient)
    units = 1000 * ball(across, 0, 66) - 780 * ball(across, 0, 42) - 1000
    for angle, z, radius in random.uniform((0, -60, 4), (2 * np.pi, 60, 7), (40, 3)):
        near = np.abs(points[..., 2] - z) < radius + 4
        units[near] += 600 * ball(points[near], [54 * np.cos(angle), 45 * np.sin(angle), z], radius)
    return units + sum(780 * ball(points, centre, RADIUS) for centre in tumours)


@cache
def breathing_result(tumours=(tuple(TUMOUR),)):
    """The lung moves up and down as a whole, and the wall is still. The volume is shaded and noisy."""
    grid, nodes = Grid((52, 52, 36), 3), Grid((27, 27, 1), 6)
    points = grid.points()
    volume = 0.02 * (1 + hounsfield(points, tumours) / 1000) * (1 + 0.1 * points[..., 0] / 70)
    volume += np.random.default_rng(0).normal(0, 4e-4, grid.shape)
    mode = np.zeros((1, 3, *nodes.shape))
    mode[0, 2] = np.linalg.norm(nodes.points() * [1, 1.2, 0], axis=-1) < 40
    one = np.ones((3, 1, 1, 1))
    uncertainty = Uncertainty(Grid(1, 1), [0 * one], np.full((48, 1), 0.3), 0.4 * one, np.ones((48, 3)))
    metrics = {"corrections": {"water_per_mm": 0.02}, "scan": {"patient_position": "HFS"}}
    motion = Motion(nodes, mode, -HEIGHTS[:, None])
    return Result(
        grid, volume, volume, motion, times=TIMES, frame_of_reference="lps", metrics=metrics, uncertainty=uncertainty
    )


def item(**values):
    dataset = pydicom.Dataset()
    for keyword, value in values.items():
        setattr(dataset, keyword, value)
    return dataset


def save(path, kind, **values):
    dataset = item(SOPClassUID=kind, SOPInstanceUID=uid.generate_uid(), **values)
    dataset.file_meta = pydicom.FileMetaDataset(item(TransferSyntaxUID=uid.ImplicitVRLittleEndian))
    dataset.save_as(path, enforce_file_format=True)
    return dataset.SOPInstanceUID


def edit(path, to=None, **values):
    dataset = pydicom.dcmread(path)
    dataset.update(item(**values))
    dataset.save_as(to or path)


def circles(centre, radius, heights):
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    for z in heights[np.abs(heights - centre[2]) < radius]:
        ring = np.sqrt(radius**2 - (z - centre[2]) ** 2) * np.c_[np.cos(angles), np.sin(angles)] + centre[:2]
        data = np.c_[ring, np.full(40, z)].round(2).ravel().tolist()
        yield item(ContourGeometricType="CLOSED_PLANAR", NumberOfContourPoints=40, ContourData=data)


def beams(*isocentres):
    return [item(ControlPointSequence=[item(IsocenterPosition=list(point)), item()]) for point in isocentres]


def write_plan(folder, shift=(0, 0, 0), degrees=(0, 0, 0), baseline=(0, 0, 0), patient=0, rows=(1, 0), columns=(0, 1)):
    """On the day, the plan's point p lies at turn (p − isocentre) + shift, and the tumour `baseline` beyond that.

    `rows` and `columns` are the directions (x, y) in which the slices' run. Returns the tumour's place in the plan.
    """
    folder.mkdir(parents=True)
    turn, heights = Rotation.from_rotvec(degrees, degrees=True), ISOCENTRE[2] + 2.5 * np.arange(-26, 27)
    tumour = turn.inv().apply(TUMOUR - baseline - shift) + ISOCENTRE
    frame, series = uid.generate_uid(), uid.generate_uid()
    shared = {"PatientName": NAME, "PatientID": ID, "FrameOfReferenceUID": frame, "StudyInstanceUID": "1.2.3"}
    plane = np.multiply.outer(2.5 * np.arange(-36, 36), columns)[:, None] + np.outer(2.25 * np.arange(-42, 42), rows)
    points = np.array([np.dstack([plane + ISOCENTRE[:2], np.full(plane.shape[:2], z)]) for z in heights])
    on_the_day = turn.apply((points - ISOCENTRE).reshape(-1, 3)).reshape(points.shape) + shift
    for k, units in enumerate(hounsfield(on_the_day, [TUMOUR - baseline], patient)):
        save(
            folder / f"CT{(7 * k) % len(heights):02d}.dcm",
            uid.CTImageStorage,
            **shared,
            Modality="CT",
            SeriesInstanceUID=series,
            PatientPosition="HFS",
            ImagePositionPatient=points[k, 0, 0].tolist(),
            ImageOrientationPatient=[*rows, 0, *columns, 0],
            PixelSpacing=[2.5, 2.25],
            Rows=72,
            Columns=84,
            SamplesPerPixel=1,
            PhotometricInterpretation="MONOCHROME2",
            BitsAllocated=16,
            BitsStored=16,
            HighBit=15,
            PixelRepresentation=0,
            RescaleSlope=0.5,
            RescaleIntercept=-1024,
            PixelData=np.rint(2 * (units + 1024)).astype("<u2").tobytes(),
        )
    balls = {"GTV": (tumour, RADIUS), "PTV": (tumour, RADIUS + MARGIN), "Cord": (np.add(tumour, [40, 0, 0]), 6)}
    study = item(RTReferencedSeriesSequence=[item(SeriesInstanceUID=series)])
    structures = save(
        folder / "RS.dcm",
        uid.RTStructureSetStorage,
        **shared,
        Modality="RTSTRUCT",
        ReferencedFrameOfReferenceSequence=[item(RTReferencedStudySequence=[study])],
        StructureSetROISequence=[
            item(ROINumber=k, ROIName=name, ReferencedFrameOfReferenceUID=frame) for k, name in enumerate(balls, 1)
        ],
        ROIContourSequence=[
            item(ReferencedROINumber=k, ContourSequence=list(circles(*shape, heights)))
            for k, shape in enumerate(balls.values(), 1)
        ],
        RTROIObservationsSequence=[item(ReferencedROINumber=k) for k in (1, 2, 3)],
    )
    save(
        folder / "RP.dcm",
        uid.RTPlanStorage,
        **shared,
        Modality="RTPLAN",
        RTPlanLabel="Lung",
        ReferencedStructureSetSequence=[item(ReferencedSOPInstanceUID=structures)],
        BeamSequence=beams(ISOCENTRE, ISOCENTRE),
    )
    return tumour
