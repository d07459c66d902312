"""Markups and segments, followed through a result's frames by the commands `track` and `carry`."""

from __future__ import annotations

import csv
import os
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from .nodes import log, read_node, table_node
from .program import run


def track_markups(
    scene: Any,
    result: str | os.PathLike,
    markups: Any,
    *,
    frame: int | str = "reference",
    program: str | os.PathLike | None = None,
    progress: Callable[[float, str], object] | None = None,
) -> Any:
    """Add a table node with every control point's place in every frame: frame, point, name, and R, A, S in mm.

    `frame` is the one on which the points were placed; "reference" is the sharp volume.
    `program` and `progress` are as in `reconstruct`.
    """
    _check_at_rest(markups)
    names, lines = [], ["x,y,z"]
    for point in range(markups.GetNumberOfControlPoints()):
        names.append(markups.GetNthControlPointLabel(point))
        if markups.GetNthControlPointPositionStatus(point) != markups.PositionDefined:
            raise ValueError(f"the point {names[-1]!r} has not been placed; place or delete it")
        right, anterior, superior = markups.GetNthControlPointPositionWorld(point)
        lines.append(f"{-right!r},{-anterior!r},{superior!r}")
    if not names:
        raise ValueError(f"{markups.GetName()} has no control points")
    with tempfile.TemporaryDirectory() as scratch:
        points, tracks = Path(scratch, "points.csv"), Path(scratch, "tracks.csv")
        points.write_text("\n".join(lines) + "\n", encoding="ascii")
        words = ["track", os.path.abspath(result), "--points", points, f"--frame={frame}", "-o", tracks]
        log(run(words, program, progress))
        rows = list(csv.DictReader(tracks.read_text(encoding="utf-8").splitlines()))
    table = table_node(
        {
            "frame": [float(row["frame"]) for row in rows],
            "point": [float(row["point"]) for row in rows],
            "name": [names[int(row["point"])] for row in rows],
            "R": [-float(row["x"]) for row in rows],
            "A": [-float(row["y"]) for row in rows],
            "S": [float(row["z"]) for row in rows],
        }
    )
    table.SetName(scene.GenerateUniqueName(f"{markups.GetName()} tracks"))
    return scene.AddNode(table)


def track_segments(
    scene: Any,
    result: str | os.PathLike,
    segmentation: Any,
    frames: Iterable[int],
    *,
    frame: int | str = "reference",
    program: str | os.PathLike | None = None,
    progress: Callable[[float, str], object] | None = None,
) -> Any:
    """Add a sequence node that holds the segmentation as it is in each of `frames`. Segments may overlap.

    `frame` is the one on which it was drawn; "reference" is the sharp volume.
    `program` and `progress` are as in `reconstruct`.
    """
    import slicer

    _check_at_rest(segmentation)
    _register_representations()
    drawn, chosen = segmentation.GetSegmentation(), sorted(set(frames))
    if not chosen or not drawn.GetNumberOfSegments():
        raise ValueError("there must be at least one frame and one segment")
    moved = {number: slicer.vtkMRMLSegmentationNode() for number in chosen}
    said: list[str] = []
    with tempfile.TemporaryDirectory() as scratch:
        mask, carried = Path(scratch, "mask.nrrd"), Path(scratch, "carried.nrrd")
        words = ["carry", os.path.abspath(result), "--mask", mask, f"--frame={frame}", "-o", carried]
        for identifier in drawn.GetSegmentIDs():
            _write_mask(segmentation, identifier, mask)
            for number, node in moved.items():
                said += run([*words, f"--to={number}"], program, progress)
                node.GetSegmentation().AddSegment(_read_segment(carried, drawn.GetSegment(identifier)), identifier)
    log(dict.fromkeys(said))
    sequence = slicer.vtkMRMLSequenceNode()
    sequence.SetName(scene.GenerateUniqueName(f"{segmentation.GetName()} frames"))
    sequence.SetIndexName("frame")
    sequence.SetIndexUnit("")
    for number, node in moved.items():
        node.SetName(segmentation.GetName())
        sequence.SetDataNodeAtValue(node, str(number))
    return scene.AddNode(sequence)


def _check_at_rest(node: Any) -> None:
    """Under a result's own transform it would be moved twice."""
    parent = node.GetParentTransformNode()
    if parent is not None and not parent.IsTransformToWorldLinear():
        raise ValueError(f"{node.GetName()} lies under a deforming transform; take it out, or harden the transform")


def _register_representations() -> None:
    """The application does this as it starts. Without it a copy of a segmentation, as in a sequence, is empty."""
    import slicer

    factory = slicer.vtkSegmentationConverterFactory.GetInstance()
    if factory.ConstructRepresentationObjectByClass("vtkOrientedImageData") is None:
        slicer.vtkSlicerSegmentationsModuleLogic().SetMRMLScene(slicer.vtkMRMLScene())


def _write_mask(segmentation: Any, identifier: str, path: Path) -> None:
    import slicer

    logic = slicer.vtkSlicerSegmentationsModuleLogic
    name = segmentation.GetSegmentation().GetSegment(identifier).GetName()
    image, volume = slicer.vtkOrientedImageData(), slicer.vtkMRMLLabelMapVolumeNode()
    segmentation.CreateBinaryLabelmapRepresentation()
    found = logic.GetSegmentBinaryLabelmapRepresentation(segmentation, identifier, image)
    if not found or image.IsEmpty() or not image.GetScalarRange()[1]:
        raise ValueError(f"the segment {name!r} is empty")
    logic.CreateLabelmapVolumeFromOrientedImageData(image, volume)
    storage = slicer.vtkMRMLVolumeArchetypeStorageNode()
    storage.SetFileName(str(path))
    if not storage.WriteData(volume):
        raise OSError(f"the segment {name!r} could not be written to a temporary file")


def _read_segment(path: Path, original: Any) -> Any:
    """With the original's name, colour and terminology."""
    import slicer
    import vtk

    volume = read_node(slicer.vtkMRMLLabelMapVolumeNode(), slicer.vtkMRMLVolumeArchetypeStorageNode(), path)
    image, placement, segment = slicer.vtkOrientedImageData(), vtk.vtkMatrix4x4(), slicer.vtkSegment()
    volume.GetIJKToRASMatrix(placement)
    image.DeepCopy(volume.GetImageData())
    image.SetImageToWorldMatrix(placement)
    segment.DeepCopyMetadata(original)
    segment.SetLabelValue(max(int(image.GetScalarRange()[1]), 1))
    segment.AddRepresentation(slicer.vtkSegmentationConverter.GetBinaryLabelmapRepresentationName(), image)
    return segment
