"""Reading what `dicom` writes, without the product: with GDCM, ITK's transforms and dicom3tools."""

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
