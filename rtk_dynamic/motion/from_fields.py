"""A `Motion` from plain arrays: displacement vector fields (DVFs), RTK's cyclic phases, or affine transforms.

`direction` says which way they point. "from-reference" leads from a point of the reference volume to its place in the
frame, as RTK's fields do. "to-reference" leads back, as `Motion` does, and as a field that `itk.WarpImageFilter` takes
to make the frame from the reference.
"""

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.threads import in_parallel

from .direction import DIRECTIONS, UNSAID, direction_of
from .model import Motion, interpolate, invert, still

# These are chosen; no tuning is recorded.
TOLERANCE = 0.01  # what may be lost at a node to save modes: this fraction of 1 mm, or of the node spacing if less
INVERSE_SPACING, INVERSE_NODES = 4.0, 64  # a coarse DVF is inverted on nodes this many mm apart, or this many an axis
MOST_FOLDED = 0.05  # the fraction of nodes at which the inverse may miss by more than their spacing
FAR = 1000.0  # mm from the isocentre within which an affine motion holds by default


def motion_from_fields(fields: ArrayLike, grid: Grid, *, direction: str = UNSAID) -> Motion:
    """The motion of one displacement vector field (DVF) for each frame.

    Args:
        fields: Displacements [frame, z, y, x, xyz] in mm.
        grid: The grid of each field.
        direction: "from-reference" if the vectors lead from the reference volume to the frame, as RTK's do;
            "to-reference" if they lead back, as those of `Motion.field` do. Without it they are from-reference,
            unless they come straight from `Motion.field`, in a list or through `np.stack`.

    Returns:
        The motion, in the fewest modes that hold it to 0.01 mm or better.

    Examples:
        >>> grid = rtk_dynamic.Grid(4, 10)
        >>> fields = np.zeros((2, *grid.shape, 3))
        >>> fields[1, ..., 2] = 5  # in frame 1, all has moved by 5 mm along z
        >>> motion = rtk_dynamic.motion_from_fields(fields, grid)
        >>> motion.from_reference([[1, 1, 1]], frame=1).round(2).tolist()
        [[1.0, 1.0, 6.0]]
    """
    nodal = _nodal(fields, grid)
    if _inverts(direction_of(fields, direction)):
        grid, nodal = inverse_fields(nodal, grid, np.eye(len(nodal)))
    return principal_motion(grid, nodal, np.eye(len(nodal)))


def motion_from_phases(fields: ArrayLike, grid: Grid, phases: ArrayLike, *, direction: str = UNSAID) -> Motion:
    """The motion of a cycle of displacement vector fields (DVFs), and of one phase for each frame.

    As in `rtkfdk --dvf --signal`, field k of n holds at the phase k / n, the field is linear in between, and 1 is 0
    again.

    Args:
        fields: Displacements [phase, z, y, x, xyz] in mm.
        grid: The grid of each field.
        phases: The phase of each frame, from 0 to 1.
        direction: "from-reference" if the vectors lead from the reference volume to the frame, as RTK's do;
            "to-reference" if they lead back, as those of `Motion.field` do. Without it they are from-reference,
            unless they come straight from `Motion.field`, in a list or through `np.stack`.

    Returns:
        The motion, with one frame for each of `phases`.

    Examples:
        >>> grid = rtk_dynamic.Grid(4, 10)
        >>> cycle = np.zeros((2, *grid.shape, 3))
        >>> cycle[1, ..., 2] = 8  # at the phase 0.5
        >>> motion = rtk_dynamic.motion_from_phases(cycle, grid, phases=[0, 0.25, 0.5])
        >>> motion.track([[1, 1, 1]], frame=0)[:, 0, 2].round(2).tolist()
        [1.0, 5.0, 9.0]
    """
    nodal, cycle = _nodal(fields, grid), frozen(phases, "phases", (None,))
    outside = (cycle < 0) | (cycle > 1)
    if outside.any():
        raise InputError(f"phases run from 0 to 1, but that of frame {outside.argmax()} is {cycle[outside][0]:g}")
    count = len(nodal)
    if not _inverts(direction_of(fields, direction)):
        return principal_motion(grid, nodal, cyclic_weights(cycle, count, 1))
    # The inverse of a mean of two fields is not the mean of their inverses; a parabola through three follows it.
    control_grid, inverses = inverse_fields(nodal, grid, cyclic_weights(np.arange(2 * count) / (2 * count), count, 1))
    return principal_motion(control_grid, inverses, cyclic_weights(cycle, count, 2))


def motion_from_transforms(
    matrices: ArrayLike, *, direction: str = "from-reference", bounds: ArrayLike | None = None
) -> Motion:
    """The motion of one affine map x ↦ A x + b for each frame.

    Args:
        matrices: [A | b] with b in mm, as [frame, 3, 4] or [frame, 4, 4].
        direction: "from-reference" if the maps lead from the reference volume to the frame; "to-reference" if they
            lead back, as the transforms that ITK resamples with do.
        bounds: The box [2, xyz] in mm within which the motion is exact. By default it reaches a metre to every side
            of the isocentre.

    Returns:
        The motion, on the eight corners of the box.

    Examples:
        >>> matrices = np.tile(np.eye(4), (2, 1, 1))
        >>> matrices[1, :3, 3] = [3, 0, -2]
        >>> motion = rtk_dynamic.motion_from_transforms(matrices)
        >>> motion.from_reference([[10, 10, 10]], frame=1).round(2).tolist()
        [[13.0, 10.0, 8.0]]
    """
    given = frozen(matrices, "transforms", (None, None, 4))
    if not len(given) or given.shape[1] not in (3, 4) or not np.allclose(given[:, 3:], [0, 0, 0, 1]):
        raise InputError("each transform must be a matrix of 3 × 4, or of 4 × 4 with the last row 0 0 0 1")
    linear, shift = given[:, :3, :3], given[:, :3, 3:]
    flat = np.linalg.det(linear) < 1e-6
    if flat.any():
        raise InputError(f"the transform of frame {flat.argmax()} mirrors or flattens space")
    if _inverts(direction):
        linear, shift = np.linalg.inv(linear), -np.linalg.solve(linear, shift)
    box = frozen([[-FAR] * 3, [FAR] * 3] if bounds is None else bounds, "bounds", (2, 3))
    control_grid = Grid(2, box[1] - box[0], box[0])
    corners = control_grid.points().reshape(-1, 3).T
    fields = (linear @ corners + shift - corners).reshape(len(given), -1)
    left, sizes, right = np.linalg.svd(fields, full_matrices=False)
    kept = sizes > 1e-7 * sizes[0] + 1e-9
    return principal_motion(control_grid, right[kept].reshape(-1, 3, 2, 2, 2), (left * sizes)[:, kept], tolerance=0)


def cyclic_weights(phases: Array, count: int, degree: int) -> Array:
    """The matrix [phase, sample] that interpolates a cycle of `count` intervals with `degree` samples in each."""
    interval, within = np.divmod(phases * count, 1)
    nodes = np.arange(degree + 1) / degree
    weights = np.zeros((len(phases), count * degree))
    for k, node in enumerate(nodes):
        lagrange = np.prod([(within - other) / (node - other) for other in nodes if other != node], 0)
        weights[np.arange(len(phases)), (interval.astype(int) * degree + k) % (count * degree)] += lagrange
    return weights


def inverse_fields(fields: Array, grid: Grid, mixtures: Array) -> tuple[Grid, Array]:
    """A control grid, and on it the inverse of each field Σ_k mixtures[m, k] × fields[k], as [m, xyz, z, y, x]."""
    size, spacing = np.array(grid.size), np.array(grid.spacing)
    split = np.clip(np.ceil(spacing / INVERSE_SPACING), 1, np.maximum(INVERSE_NODES // size, 1))
    # The inverse lives in the frames, where matter may have left the grid.
    faces = [np.abs(np.take(fields[:, k], [0, -1], 3 - k)).max() for k in range(3)]
    rim = np.minimum(np.ceil(faces * split / spacing), INVERSE_NODES // 4)
    rim[size == 1] = 0
    control_grid = Grid((size - 1) * split + 1 + 2 * rim, spacing / split, grid.origin - rim * spacing / split)
    nodes, tolerance = control_grid.points().reshape(-1, 3), TOLERANCE * min(1.0, *control_grid.spacing)

    def inverse(mixture: Array) -> Array:
        field = np.tensordot(mixture.astype(np.float32), fields, 1)
        found = invert(field, grid, nodes, tolerance / 2)
        miss = np.linalg.norm(found + interpolate(field, grid, found) - nodes, axis=1)
        if np.mean(miss > max(control_grid.spacing)) > MOST_FOLDED:
            raise InputError("a displacement field folds so much that it has no inverse; are its vectors in mm?")
        return (found - nodes).T.reshape(3, *control_grid.shape).astype(np.float32)

    return control_grid, np.array(in_parallel(inverse, mixtures))


def principal_motion(
    control_grid: Grid, fields: Array, weights: Array, tolerance: float | None = None, region: Array | None = None
) -> Motion:
    """u(t) = Σ_k weights[t, k] × fields[k] in the fewest modes, since each mode costs the projector time.

    `fields` is [k, xyz, z, y, x]. What is left out moves no node by more than `tolerance` mm in any frame. If a
    `region` [z, y, x] is given, only its nodes count.
    """
    if tolerance is None:
        tolerance = TOLERANCE * min(1.0, *control_grid.spacing)
    if not fields.any() or not weights.any():
        return still(len(weights))
    flat = fields.reshape(len(fields), -1)
    parts = np.array_split(flat, flat.size // 2**22 + 1, 1)
    counted = slice(None) if region is None or not region.any() else np.tile(region.ravel(), 3)
    gram = sum(part.astype(float) @ part.T.astype(float) for part in np.array_split(flat[:, counted], len(parts), 1))
    in_time, triangle = np.linalg.qr(weights)
    turn = np.linalg.eigh(triangle @ gram @ triangle.T)[1][:, ::-1]
    amplitudes = in_time @ turn * np.sqrt(len(weights))
    mixing = turn.T @ triangle / np.sqrt(len(weights))
    modes = np.hstack([(mixing @ part).astype(np.float32) for part in parts])
    reaches = np.abs(amplitudes) * np.abs(modes[:, counted]).max(1)  # [frame, mode]: the farthest that a node is moved
    left_out = np.cumsum(reaches[:, ::-1], 1).max(0)[::-1]  # at most, by dropping a mode and all after it
    count = int(np.sum(left_out > tolerance))
    if not count:
        return still(len(weights))
    return Motion(control_grid, modes[:count].reshape(count, *fields.shape[1:]).copy(), amplitudes[:, :count])


def _nodal(fields: ArrayLike, grid: Grid) -> Array:
    """Fields [k, z, y, x, xyz] as [k, xyz, z, y, x]."""
    checked = frozen(fields, "fields", (None, *grid.shape, 3), np.float32)
    if not len(checked):
        raise InputError("there are no fields")
    return np.ascontiguousarray(np.moveaxis(checked, -1, 1))


def _inverts(direction: str) -> bool:
    if direction not in DIRECTIONS:
        raise InputError(f"the direction of a motion is {' or '.join(DIRECTIONS)}, not {direction!r}")
    return direction == "from-reference"
