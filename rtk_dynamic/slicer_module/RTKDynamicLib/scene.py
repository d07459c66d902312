"""A result as nodes of a MRML scene."""

from __future__ import annotations

import csv
import json
import os
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .nodes import log, read_node, table_node
from .units import export_in_units

EXPORT_VERSION = 1


@dataclass
class Loaded:
    """One result's nodes. `frame` and `transform` show the item of `volumes` and `transforms` that `browser` is at.

    `transform` moves whatever lies in the reference state, such as `volume`, to its place in that item.
    """

    volume: Any
    static: Any
    volumes: Any
    transforms: Any
    browser: Any
    frame: Any
    transform: Any
    signal: Any
    warnings: list[str]
    _logic: Any = field(default=None, repr=False)


def load_result(
    scene: Any,
    result: str | os.PathLike,
    *,
    frames: Iterable[int] | None = None,
    phases: int | None = None,
    export: str | os.PathLike | None = None,
    hu: bool | None = None,
    name: str = "Dynamic",
    program: str | os.PathLike | None = None,
    progress: Callable[[float, str], object] | None = None,
) -> Loaded:
    """Load a result folder: its volumes, a sequence with its transforms, and the signal. All or nothing is added.

    `frames` or `phases` choose the sequence's items as in `rtk-dynamic export`, which is run for it, with `program`
    and `progress` as in `reconstruct`. If `export` names a folder that it wrote earlier, no program is needed.
    Volumes are in Hounsfield units wherever water is known or can be estimated. `hu=True` insists on that, and
    `hu=False` gives attenuation per mm. An earlier export keeps its own units.
    """
    import slicer

    if not hasattr(slicer, "vtkMRMLTransformSequenceStorageNode"):
        raise RuntimeError("load_result needs Slicer 5.10 or later, which can read a sequence of transforms")
    if sum(choice is not None for choice in (frames, phases, export)) > 1:
        raise ValueError("give only one of frames, phases and export")
    if export is not None:
        if hu and json.loads(Path(export, "export.json").read_bytes()).get("units") != "HU":
            raise ValueError("that export holds attenuation; make it with --hu")
        return _load(scene, Path(result), Path(export), name, [])
    flags = [] if phases is None else [f"--phases={phases}"]
    if frames is not None:
        flags.append(f"--frames={','.join(map(str, frames))}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "export")
        doubts = export_in_units(result, folder, flags, hu, program, progress)
        return _load(scene, Path(result), folder, name, doubts)


def _load(scene: Any, result: Path, export: Path, name: str, doubts: list[str]) -> Loaded:
    import slicer

    facts = json.loads((export / "export.json").read_bytes())
    if facts.get("format_version") != EXPORT_VERSION:
        raise ValueError(f"the export has the version {facts.get('format_version')}; update these helpers")
    warnings = list(json.loads((result / "metrics.json").read_bytes()).get("warnings", [])) + doubts
    if facts["frame_of_reference"] != "lps":
        warnings.append("The result is in RTK's axes, so Slicer's labels R, A and S are not the patient's.")
    name = scene.GenerateUniqueName(name)

    # Everything is read before anything is added, so that a damaged file leaves the scene as it was.
    volume, static = (
        read_node(slicer.vtkMRMLScalarVolumeNode(), slicer.vtkMRMLVolumeArchetypeStorageNode(), result / file)
        for file in ("volume.mha", "static.mha")
    )
    if facts.get("units") == "HU":
        for node in (volume, static):
            _to_hounsfield(node, facts["water_per_mm"])
    volumes = read_node(
        slicer.vtkMRMLSequenceNode(), slicer.vtkMRMLVolumeSequenceStorageNode(), export / "volumes.seq.nrrd"
    )
    transforms = read_node(
        slicer.vtkMRMLSequenceNode(), slicer.vtkMRMLTransformSequenceStorageNode(), export / "fields.seq.nrrd"
    )
    nodes = {
        "volume": volume,
        "static": static,
        "volumes": volumes,
        "transforms": transforms,
        "browser": slicer.vtkMRMLSequenceBrowserNode(),
        "frame": slicer.vtkMRMLScalarVolumeNode(),
        "transform": slicer.vtkMRMLTransformNode(),
        "signal": _table(export / "signal.csv"),
    }
    logic = _sequence_logic(scene)
    for role, node in nodes.items():
        node.SetName(f"{name} {role}")
        scene.AddNode(node)
    loaded = Loaded(**nodes, warnings=warnings, _logic=logic)
    for sequence, proxy in ((volumes, loaded.frame), (transforms, loaded.transform)):
        loaded.browser.AddProxyNode(proxy, sequence, False)
    logic.UpdateProxyNodesFromSequences(loaded.browser)
    for node in (volume, static, loaded.frame):
        node.CreateDefaultDisplayNodes()
    log(warnings)
    return loaded


def _to_hounsfield(node: Any, water: float) -> None:
    import vtk

    scaling = vtk.vtkImageShiftScale()
    scaling.SetInputData(node.GetImageData())
    scaling.SetShift(-water)
    scaling.SetScale(1000 / water)
    scaling.Update()
    node.SetAndObserveImageData(scaling.GetOutput())


def _table(path: Path) -> Any:
    rows = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
    return table_node({title: [float(row[title]) for row in rows] for title in rows[0]})


def _sequence_logic(scene: Any) -> Any:
    """What makes the proxy nodes follow the browser: the application's, or else one of our own."""
    import slicer

    module = getattr(getattr(slicer, "modules", None), "sequences", None)
    if module is not None and module.logic().GetMRMLScene() is scene:
        return module.logic()
    logic = slicer.vtkSlicerSequencesLogic()
    logic.SetMRMLScene(scene)
    return logic
