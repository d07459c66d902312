"""Tetrahedral meshes of the lungs, or of any mask."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.spatial import Delaunay, KDTree, QhullError

from rtk_dynamic.anatomy.lungs import segment_lungs
from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid, covering, resample
from rtk_dynamic.motion.bases.tetrahedra import Mesh, volumes
from rtk_dynamic.reconstruction.units import attenuation_of

# All are chosen; no tuning is recorded.
SEGMENTING_VOXELS = 128  # along the longest side
SAMPLES_A_NODE, RELAXATIONS = 30, 8  # of Lloyd's relaxation, which spreads the nodes evenly
NEAR_SURFACE = 0.6  # of the nodes' spacing; a node that is nearer moves onto the surface


def lung_mesh(volume: ArrayLike, grid: Grid, *, nodes: int = 600, axis: int = 2) -> Mesh:
    """A tetrahedral mesh of the lungs in a volume.

    Args:
        volume: Attenuation per mm or Hounsfield units, [z, y, x].
        grid: The volume's grid.
        nodes: About how many nodes the mesh has; at least 8.
        axis: The axis that runs from head to foot: 2 (z) in the patient's axes, and 1 (y) in RTK's.

    Returns:
        Evenly spread nodes in the grid's coordinates, with the outer ones on the lungs' surface.

    Raises:
        InputError: If the volume shows no lungs, or is a label map.

    Examples:
        >>> mesh = rtk_dynamic.lung_mesh(result.volume, result.grid, nodes=100, axis=1)
        >>> 80 < len(mesh.nodes) <= 100
        True
    """
    if axis not in (0, 1, 2):
        raise InputError(f"axis must be 0, 1 or 2, not {axis!r}")
    coarse = covering(grid.bounds, np.maximum(np.ptp(grid.bounds, axis=0).max() / SEGMENTING_VOXELS, grid.spacing))
    attenuation, _ = attenuation_of(frozen(volume, "volume", grid.shape, np.float32), "volume")
    lungs = segment_lungs(resample(attenuation, grid, coarse), coarse, axis)
    if not lungs.any():
        raise InputError("no lungs were found in the volume")
    return mesh_mask(lungs, coarse, nodes)


def mesh_mask(mask: Array, grid: Grid, nodes: int) -> Mesh:
    """About `nodes` evenly spread nodes; the outer ones lie on the centres of the mask's outermost voxels."""
    points = grid.points()[mask]
    if not 8 <= nodes <= len(points):
        raise InputError(f"a mask of {len(points)} voxels cannot be meshed with {nodes} nodes; at least 8 are needed")
    random = np.random.default_rng(0)
    sample = points[random.permutation(len(points))[: SAMPLES_A_NODE * nodes]]
    chosen = sample[:nodes].copy()
    for _ in range(RELAXATIONS):
        owner = KDTree(chosen).query(sample)[1]
        sums = np.stack([np.bincount(owner, part, nodes) for part in sample.T], 1)
        chosen = (chosen + sums) / (1 + np.bincount(owner, minlength=nodes))[:, None]
    surface = grid.points()[mask & ~ndimage.binary_erosion(mask)]
    distance, nearest = KDTree(surface).query(chosen)
    node_spacing = (len(points) * np.prod(grid.spacing) / nodes) ** (1 / 3)
    outer = distance < NEAR_SURFACE * node_spacing
    chosen[outer] = surface[nearest[outer]]
    chosen = np.unique(chosen, axis=0)
    try:
        whole = Mesh(chosen, Delaunay(chosen).simplices)
    except QhullError as error:
        raise InputError("the mask is flat, so it cannot be meshed with tetrahedra") from error
    centres = np.rint(grid.index(chosen[whole.elements].mean(1))).astype(int)
    kept = whole.elements[mask[tuple(centres.T[::-1])] & (volumes(whole) > 1e-6)]
    used, elements = np.unique(kept, return_inverse=True)
    return Mesh(chosen[used], elements.reshape(-1, 4))
