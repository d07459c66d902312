"""Reading what `dicom` writes, without the product: with GDCM, ITK's transforms and dicom3tools."""

import re
import shutil
import subprocess

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

needs_dicom3tools = pytest.mark.skipif(not shutil.which("dciodvfy"), reason="dicom3tools is not installed")


def gdcm(folder):
    return sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder)))


def voxels(folder):
    return sitk.GetArrayFromImage(gdcm(folder))


def image_uids(folder):
    return [pydicom.dcmread(file).SOPInstanceUID for file in sorted(folder.glob("CT*.dcm"))]


def referenced(sequence):
    return [image.ReferencedSOPInstanceUID for image in sequence]


def deformation(path):
    """From the registered images to the source, by equation C.20.3-1 of PS3.3."""
    (grid,) = pydicom.dcmread(path).DeformableRegistrationSequence[1].DeformableRegistrationGridSequence
    assert grid.ImageOrientationPatient == [1, 0, 0, 0, 1, 0]
    vectors = np.frombuffer(grid.VectorGridData, "<f4").reshape(*grid.GridDimensions[::-1], 3)
    field = sitk.GetImageFromArray(vectors.astype(float), isVector=True)
    field.SetOrigin([float(value) for value in grid.ImagePositionPatient])
    field.SetSpacing(list(grid.GridResolution))
    return sitk.DisplacementFieldTransform(field)


def errors(program, *files):
    """What dciodvfy finds wrong in one file, or dcentvfy between several."""
    run = subprocess.run([program, *files], capture_output=True, text=True, errors="replace")
    found = [line for line in (run.stdout + run.stderr).splitlines() if line.startswith(("Error", "Abort"))]
    return found or ([f"exit status {run.returncode}"] if run.returncode else [])


def polygons(path):
    """The contours [point, xyz] of each structure of an RTSTRUCT, by its name."""
    structures = pydicom.dcmread(path)
    names = {roi.ROINumber: roi.ROIName for roi in structures.StructureSetROISequence}
    return {
        names[roi.ReferencedROINumber]: [np.reshape(contour.ContourData, (-1, 3)) for contour in roi.ContourSequence]
        for roi in structures.ROIContourSequence
    }


def area_and_centre(*contours):
    """Of polygons [point, xy or xyz] together, by the shoelace formula."""
    areas, centres = [], []
    for polygon in contours:
        following = np.roll(polygon, -1, 0)
        cross = polygon[:, 0] * following[:, 1] - polygon[:, 1] * following[:, 0]
        areas.append(abs(cross.sum()) / 2)
        centres.append([*(cross @ (polygon + following)[:, :2] / (3 * cross.sum())), *polygon[0, 2:]])
    return sum(areas), np.average(centres, 0, areas)


def matrices(path):
    """Of a Spatial Registration: from each frame of reference into the object's own, by C.20.2.1.1 of PS3.3."""
    found = {}
    for one in pydicom.dcmread(path).RegistrationSequence:
        (step,) = one.MatrixRegistrationSequence[0].MatrixSequence
        found[one.FrameOfReferenceUID] = np.reshape(step.FrameOfReferenceTransformationMatrix, (4, 4))
    return found


def gdcm_header(path):
    reader = sitk.ImageFileReader()
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    return {key: reader.GetMetaData(key).strip() for key in reader.GetMetaDataKeys()}


def dumped_numbers(path, tag):
    """Each value of a tag such as "0x3006,0x0050" as an array, read by dcdump of dicom3tools."""
    run = subprocess.run(["dcdump", path], capture_output=True, text=True, errors="replace", check=True)
    values = re.findall(rf"\({tag}\).*<(.*)>\s*$", run.stdout + run.stderr, re.MULTILINE)
    return [np.array(value.split("\\"), float) for value in values]
