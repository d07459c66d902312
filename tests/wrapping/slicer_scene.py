"""Runs in a process of its own, as Slicer does: the helpers against real MRML nodes. It prints its findings as JSON."""

import json
import sys
from pathlib import Path

import numpy as np
import slicer
import vtk
from doc_examples import examples
from RTKDynamicLib import load_result, track_markups, track_segments
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy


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


def ball(centre, radius):
    """In voxels of 0.5 mm whose first index is not 0, as in a segment that was drawn on a volume."""
    image = slicer.vtkOrientedImageData()
    image.SetExtent(10, 34, 10, 34, 10, 34)
    image.SetSpacing(0.5, 0.5, 0.5)
    image.SetOrigin(np.subtract(centre, 11))
    inside = np.linalg.norm(np.indices((25, 25, 25)) - 12, axis=0) <= 2 * radius
    image.GetPointData().SetScalars(numpy_to_vtk(inside.astype("u1").ravel(), deep=True))
    return image


def segments_of(node):
    """Each one's centre in RAS and its number of voxels, by name."""
    measures, logic = {}, slicer.vtkSlicerSegmentationsModuleLogic
    for identifier in node.GetSegmentation().GetSegmentIDs():
        image, volume = slicer.vtkOrientedImageData(), slicer.vtkMRMLLabelMapVolumeNode()
        node.GetBinaryLabelmapRepresentation(identifier, image)
        logic.CreateLabelmapVolumeFromOrientedImageData(image, volume)
        count = np.count_nonzero(vtk_to_numpy(image.GetPointData().GetScalars()))
        measures[node.GetSegmentation().GetSegment(identifier).GetName()] = [bead_in(volume), int(count)]
    return measures


def failure(scene, *arguments, **options):
    before = scene.GetNumberOfNodes()
    try:
        load_result(scene, *arguments, **options)
    except (RuntimeError, OSError) as error:
        return str(error), scene.GetNumberOfNodes() - before


scene, found = slicer.vtkMRMLScene(), {}
loaded = load_result(scene, "bead", frames=[0, 3, 7, 12], hu=False)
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

units = load_result(slicer.vtkMRMLScene(), "bead", frames=[0])
found["hu"] = [node.GetImageData().GetScalarRange() for node in (loaded.volume, units.volume, units.frame)]

plain = load_result(slicer.vtkMRMLScene(), "metal", frames=[0])
found["no water"] = [plain.volume.GetImageData().GetScalarRange()[1], plain.warnings]

shift = scene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
matrix = vtk.vtkMatrix4x4()
matrix.SetElement(0, 3, 5)
shift.SetMatrixTransformToParent(matrix)
points = scene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode", "Points")
points.AddControlPoint([-5, 0, 0], "centre")
points.AddControlPoint(np.subtract(found["volume"], [5, 0, 0]), '=bead, "left"')
points.SetAndObserveTransformNodeID(shift.GetID())
tracks = track_markups(scene, "bead", points).GetTable()
found["tracks"] = np.column_stack([vtk_to_numpy(tracks.GetColumnByName(axis)) for axis in "RAS"])[1::2].tolist()
found["point names"] = [tracks.GetColumnByName("name").GetValue(row) for row in range(3)]
points.SetAndObserveTransformNodeID(loaded.transform.GetID())
try:
    track_markups(scene, "bead", points)
except ValueError as error:
    found["moved twice"] = str(error)

segments = scene.AddNewNodeByClass("vtkMRMLSegmentationNode", "Segments")
for name, radius in {"core": 3, "margin": 5}.items():
    segments.AddSegmentFromBinaryLabelmapRepresentation(ball(found["volume"], radius), name, [1, 0, 0])
carried = track_segments(scene, "bead", segments, [7])
found["segments"] = [carried.GetNthIndexValue(0), segments_of(segments), segments_of(carried.GetNthDataNode(0))]

storage = slicer.vtkMRMLTransformSequenceStorageNode
del slicer.vtkMRMLTransformSequenceStorageNode
found["old"] = failure(scene, "bead")
slicer.vtkMRMLTransformSequenceStorageNode = storage

with open("export/fields.seq.nrrd", "r+b") as file:
    file.truncate(2000)
found["failures"] = [failure(scene, "bead", frames=[99]), failure(scene, "bead", export="export")]

points.SetAndObserveTransformNodeID(None)
segments.RemoveSegment(segments.GetSegmentation().GetNthSegmentID(0))
names = {"scene": slicer.vtkMRMLScene(), "points": points, "segmentation": segments}
for example in examples("slicer.md"):
    exec(example, names)
found["example"] = [
    names["loaded"].volumes.GetNthIndexValue(names["loaded"].browser.GetSelectedItemNumber()),
    names["target"].GetParentTransformNode() is names["loaded"].transform,
    float(
        np.linalg.norm(names["loaded"].transform.GetTransformToParent().TransformPoint(80, 0, -60) - np.r_[80, 0, -60])
    ),
]
names["loaded"].browser.SetSelectedItemNumber(1)
found["example tracks"] = [names["table"].GetNumberOfRows(), list(segments_of(names["shown"]))]
found["imported"] = sorted({"itk", "rtk_dynamic"} & set(sys.modules))
print(json.dumps(found))
