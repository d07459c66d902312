"""MRML nodes to and from files."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any


def read_node(node: Any, storage: Any, path: Path) -> Any:
    """The storage node stays out of the scene: saving the scene must not write into the result."""
    storage.SetFileName(os.path.abspath(path))
    if not path.is_file() or not storage.ReadData(node):
        raise OSError(f"{path.name} is missing or damaged")
    return node


def table_node(columns: Mapping[str, Sequence[float] | Sequence[str]]) -> Any:
    """Slicer's own reader would make text of all columns, which cannot be plotted."""
    import slicer
    import vtk

    node = slicer.vtkMRMLTableNode()
    for title, cells in columns.items():
        column = vtk.vtkStringArray() if isinstance(cells[0], str) else vtk.vtkDoubleArray()
        column.SetName(title)
        for cell in cells:
            column.InsertNextValue(cell)
        node.GetTable().AddColumn(column)
    return node


def log(warnings: Iterable[str]) -> None:
    for warning in warnings:
        logging.getLogger(__package__).warning("%s", warning)
