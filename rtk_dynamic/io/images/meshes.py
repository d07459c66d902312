"""Tetrahedral meshes and their displacements, in the formats that meshio knows."""

import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.atomic import whole_file
from rtk_dynamic.io.privacy import PathLike, naming
from rtk_dynamic.motion.bases.tetrahedra import Mesh
from rtk_dynamic.motion.model import Motion


def read_mesh(path: PathLike) -> Mesh:
    """Read the four-noded tetrahedra of a mesh file. Needs the extra `mesh`.

    Args:
        path: A file in a format that meshio reads. Its coordinates are taken as mm in the scan's axes.

    Returns:
        The tetrahedra, with only the nodes that they use.

    Examples:
        >>> corners = [[0, 0, 0], [50, 0, 0], [0, 50, 0], [0, 0, 50]]
        >>> rtk_dynamic.write_mesh("mesh.vtu", rtk_dynamic.Mesh(corners, [[0, 1, 2, 3]]))
        >>> rtk_dynamic.read_mesh("mesh.vtu").elements.tolist()
        [[0, 1, 2, 3]]
    """
    with naming(path):
        Path(path).open("rb").close()
        with _meshio("is not a mesh that meshio can read") as meshio:
            stored = meshio.read(path)
        if "tetra" not in stored.cells_dict:
            raise InputError(f"holds no four-noded tetrahedra, only: {', '.join(stored.cells_dict) or 'points'}")
        used, elements = np.unique(stored.cells_dict["tetra"], return_inverse=True)
        if used[0] < 0 or used[-1] >= len(stored.points):
            raise InputError("has tetrahedra whose nodes are missing")
        return Mesh(stored.points[used], elements.reshape(-1, 4))


def write_mesh(path: PathLike, mesh: Mesh, motion: Motion | None = None, frames: Iterable[int] | None = None) -> None:
    """Write or replace a mesh of the reference state. Needs the extra `mesh`.

    Args:
        path: The file. Its suffix, such as .vtu, chooses the format.
        mesh: The tetrahedra.
        motion: With it, point data such as `frame_0005` hold the vector in mm that takes each node to that frame.
        frames: The frames to write; by default all.

    Examples:
        >>> mesh = rtk_dynamic.Mesh([[0, 0, 0], [50, 0, 0], [0, 50, 0], [0, 0, 50]], [[0, 1, 2, 3]])
        >>> rtk_dynamic.write_mesh("moving.vtu", mesh, result.motion, frames=[0, 5])
    """
    moves = {}
    if motion is not None:
        for frame in range(len(motion)) if frames is None else frames:
            moves[f"frame_{frame:04d}"] = (motion.from_reference(mesh.nodes, frame) - mesh.nodes).astype(np.float32)
    with naming(path), whole_file(path, overwrite=True) as temporary:
        with _meshio("cannot be written in this format; try .vtu") as meshio:
            meshio.Mesh(mesh.nodes, [("tetra", _right_handed(mesh))], moves).write(temporary)
            stored = meshio.read(temporary)
        # Many formats drop in silence what they cannot hold.
        if "tetra" not in stored.cells_dict or not set(moves) <= set(stored.point_data):
            raise InputError("this format cannot hold tetrahedra with their displacements; try .vtu")


def _right_handed(mesh: Mesh) -> Any:
    corners = mesh.nodes[mesh.elements]
    mirrored = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    return np.where(mirrored[:, None], mesh.elements[:, [1, 0, 2, 3]], mesh.elements)


@contextmanager
def _meshio(failure: str) -> Iterator[Any]:
    """meshio prints whole paths, raises whatever its parsers meet, and may even exit."""
    try:
        import meshio
    except ImportError:
        raise InputError("meshes need meshio: pip install 'rtk-dynamic[mesh]'") from None
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            yield meshio
    except OSError:
        raise
    except (Exception, SystemExit):
        raise InputError(failure) from None
