"""Four-noded tetrahedra (T4) with linear shape functions."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid

# Both are chosen; no tuning is recorded.
CANDIDATES = 24  # nearest elements among which a point's own is sought
STIFFEST = 3  # times the median element's stiffness


@dataclass(frozen=True, eq=False)
class Mesh:
    """A mesh of four-noded tetrahedra.

    Attributes:
        nodes: Positions [node, xyz] in mm.
        elements: The node numbers of each tetrahedron, [element, 4], counted from 0.

    Examples:
        >>> mesh = rtk_dynamic.Mesh(nodes=[[0, 0, 0], [9, 0, 0], [0, 9, 0], [0, 0, 9]], elements=[[0, 1, 2, 3]])
        >>> mesh.nodes[mesh.elements].shape
        (1, 4, 3)
    """

    nodes: Array
    elements: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "nodes", frozen(self.nodes, "nodes", (None, 3)))
        object.__setattr__(self, "elements", frozen(self.elements, "elements", (None, 4), np.int64))
        if not len(self.elements) or self.elements.min() < 0 or self.elements.max() >= len(self.nodes):
            raise InputError(f"a mesh needs tetrahedra whose node numbers run from 0 to {len(self.nodes) - 1}")
        if not (volumes(self) > 1e-9).any():
            raise InputError("every tetrahedron of the mesh is flat")


def volumes(mesh: Mesh) -> Array:
    corners = mesh.nodes[mesh.elements]
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 6


def _solid_elements(mesh: Mesh) -> tuple[Array, Array, Array]:
    """The elements that are not flat, their volumes, and matrices that take (x, y, z, 1) to barycentric weights."""
    solid = volumes(mesh) > 1e-9
    corners = np.concatenate([mesh.nodes[mesh.elements[solid]], np.ones((solid.sum(), 4, 1))], 2)
    return mesh.elements[solid], volumes(mesh)[solid], np.linalg.inv(corners.swapaxes(1, 2))


def locate(mesh: Mesh, points: Array) -> tuple[Array, Array]:
    """For each point, the four nodes of its element and its barycentric weights; outside the mesh some are negative."""
    elements, _, to_weights = _solid_elements(mesh)
    near = KDTree(mesh.nodes[elements].mean(1)).query(points, range(1, min(CANDIDATES, len(elements)) + 1))[1]
    best, weights = near[:, 0].copy(), np.full((len(points), 4), -np.inf)
    places = np.column_stack([points, np.ones(len(points))])
    for candidates in near.T:
        open_ = np.flatnonzero(weights.min(1) < 0)
        trial = np.einsum("pij,pj->pi", to_weights[candidates[open_]], places[open_])
        better = trial.min(1) > weights[open_].min(1)
        best[open_[better]], weights[open_[better]] = candidates[open_[better]], trial[better]
    return elements[best], weights


def stiffness_matrix(mesh: Mesh) -> sparse.csr_array:
    """K with aᵀ K a = ∫ |∇u|² dV. Slivers are softened, or they would lock their nodes."""
    elements, sizes, to_weights = _solid_elements(mesh)
    local = sizes[:, None, None] * to_weights[..., :3] @ to_weights[..., :3].swapaxes(1, 2)
    trace = np.trace(local, axis1=1, axis2=2)
    local *= np.minimum(1, STIFFEST * np.median(trace) / trace)[:, None, None]
    places = np.repeat(elements, 4, 1).ravel(), np.tile(elements, 4).ravel()
    return sparse.csr_array((local.ravel(), places), (len(mesh.nodes),) * 2, np.float32)


class TetrahedralBasis:
    """A mesh's shape functions, sampled on the control grid where `mask` [z, y, x] is not 0. See `NodalBasis`."""

    def __init__(self, mesh: Mesh, control_grid: Grid, mask: Array) -> None:
        self.control_grid, self._mesh, self._stiffness = control_grid, mesh, stiffness_matrix(mesh)
        self._inside = np.flatnonzero(mask)
        self._shapes = self.shapes_at(control_grid.points().reshape(-1, 3)[self._inside])

    def expand(self, coefficients: Array) -> Array:
        fields = np.zeros((len(coefficients) * 3, self.control_grid.count), np.float32)
        fields[:, self._inside] = _times(self._shapes, coefficients).reshape(len(fields), -1)
        return fields.reshape(-1, 3, *self.control_grid.shape)

    def reduce(self, fields: Array) -> Array:
        return _times(self._shapes.T, fields.reshape(len(fields), 3, -1)[..., self._inside])

    def lump(self, weights: Array) -> Array:
        return self.reduce(weights)

    def roughness(self, coefficients: Array) -> Array:
        return _times(self._stiffness, coefficients)

    def shapes_at(self, points: Array) -> sparse.csr_array:
        nodes, weights = locate(self._mesh, points)
        weights = np.maximum(weights, 0)  # a point just outside takes the value of the nearest face
        weights /= weights.sum(1, keepdims=True)
        places = np.repeat(np.arange(len(points)), 4), nodes.ravel()
        return sparse.csr_array((weights.ravel(), places), (len(points), len(self._mesh.nodes)), np.float32)


def _times(matrix: sparse.sparray, vectors: Array) -> Array:
    """A matrix applied to the last axis of [mode, xyz, n]."""
    return (matrix @ vectors.reshape(-1, vectors.shape[2]).T).T.reshape(len(vectors), 3, -1)
