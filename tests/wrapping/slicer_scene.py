"""Runs in a process of its own, as Slicer does: the helpers against real MRML nodes. It prints its findings as JSON."""

import json
import sys
from pathlib import Path

import numpy as np
import slicer
import vtk
from doc_examples import examples
from RTKDynamicLib import ProgramError, load_result
from vtk.util.numpy_support import vtk_to_numpy


def bead_in(volume):
    """The centre of mass in RAS."""
    data, matrix = volume.GetImageData(), vtk.vtkMatrix4x4()
    values = vtk_to_numpy(data.GetPointData().GetScalars()).reshape(data.GetDimensions()[::-1])
    volume.GetIJKToRASMatrix(matrix)
    return matrix.MultiplyPoint([*(np.indices(values.shape) * values).sum((1, 2, 3))[::-1] / values.sum(), 1])[:3]


def played(loaded):
    """For each item: its index, the bead in the frame, and where the transform takes the reference volume's bead."""
    items = []
    for item in range(loaded.browser.GetNumberOfItems()):
        loaded.browser.SetSelectedItemNumber(item)
        moved = loaded.transform.GetTransformToParent().TransformPoint(bead_in(loaded.volume))
        items.append([float(loaded.transforms.GetNthIndexValue(item)), bead_in(loaded.frame), moved])
    return items


def failure(scene, *arguments, **options):
    before = scene.GetNumberOfNodes()
    try:
        load_result(scene, *arguments, **options)
    except (ProgramError, OSError) as error:
        return str(error), scene.GetNumberOfNodes() - before


scene, found = slicer.vtkMRMLScene(), {}
loaded = load_result(scene, "bead", frames=[0, 3, 7, 12])
table = loaded.signal.GetTable()
found["volume"], found["static"], found["frames"] = bead_in(loaded.volume), bead_in(loaded.static), played(loaded)
found["signal"] = {table.GetColumnName(k): vtk_to_numpy(table.GetColumn(k)).tolist() for k in range(3)}
phases = load_result(scene, "bead", export="export")
found["phases"], found["index"] = played(phases), [phases.volumes.GetIndexName(), phases.volumes.GetIndexUnit()]
found["names"] = [loaded.volume.GetName(), phases.volume.GetName()]

found["saved"] = bool(scene.WriteToMRB(str(Path("scene.mrb").resolve())))
again, logic = slicer.vtkMRMLScene(), slicer.vtkSlicerSequencesLogic()
logic.SetMRMLScene(again)
files, cache = slicer.vtkDataIOManager(), slicer.vtkCacheManager()  # the application would supply these
cache.SetRemoteCacheDirectory(str(Path("unpacked").resolve()))
files.SetCacheManager(cache)
again.SetDataIOManager(files)
again.ReadFromMRB(str(Path("scene.mrb").resolve()))
transforms, volumes = (again.GetFirstNodeByName(node.GetName()) for node in (loaded.transforms, loaded.volumes))
found["reloaded"] = [
    bead_in(volumes.GetNthDataNode(2)),
    transforms.GetNthDataNode(2).GetTransformToParent().TransformPoint(found["volume"]),
]

units = load_result(slicer.vtkMRMLScene(), "bead", frames=[0], hu=True)
found["hu"] = [node.GetImageData().GetScalarRange() for node in (loaded.volume, units.volume, units.frame)]

with open("export/fields.seq.nrrd", "r+b") as file:
    file.truncate(2000)
found["failures"] = [failure(scene, "bead", frames=[99]), failure(scene, "bead", export="export")]

names = {"scene": slicer.vtkMRMLScene()}
for example in examples("slicer.md"):
    exec(example, names)
found["example"] = [
    names["loaded"].volumes.GetNthIndexValue(names["loaded"].browser.GetSelectedItemNumber()),
    names["target"].GetParentTransformNode() is names["loaded"].transform,
    float(
        np.linalg.norm(names["loaded"].transform.GetTransformToParent().TransformPoint(80, 0, -60) - np.r_[80, 0, -60])
    ),
]
found["imported"] = sorted({"itk", "rtk_dynamic"} & set(sys.modules))
print(json.dumps(found))
