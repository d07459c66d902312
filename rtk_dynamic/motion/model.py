"""The one motion type: a few fields in space, each with an amplitude in every frame."""

import warnings
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid, resample
from rtk_dynamic.core.threads import in_parallel

from .direction import ToReference
from .inverse import TOLERANCE, Displacement, inverted

State = int | Literal["reference"]  # a frame's number, or the reference state

MISSED = 0.05  # mm by which an inverse may miss without a warning; chosen well below any voxel
NODES_A_SAMPLE, FRAMES_AT_ONCE = 200, 32  # nodes that are summed in the time that a point takes to invert


@dataclass(frozen=True, eq=False)
class Motion:
    """A displacement vector field (DVF) for every frame: `u(x, t) = Σ_j amplitudes[t, j] × modes[j](x)`.

    Frame t shows the reference volume at x + u(x, t), so u leads from the frame to the reference.

    Attributes:
        lattice: The control grid, on whose nodes the modes are given. `control_grid` is the same.
        modes: Fields [mode, xyz, z, y, x] in mm: trilinear between the nodes, and constant beyond them.
        amplitudes: The weight of each mode in each frame, [frame, mode].
        names: A word for each mode; by default "mode0", "mode1" and so on.
        tissue: The attenuation of soft tissue per mm, for the density correction: lung then changes its density with
            its volume. At 0 it does not.

    Examples:
        >>> along_z = np.reshape([0, 0, 1], (1, 3, 1, 1, 1))  # one mode, on a single node
        >>> motion = rtk_dynamic.Motion(rtk_dynamic.Grid(1, 1), along_z, amplitudes=[[0], [2], [5]])
        >>> motion.to_reference([[0, 0, 0]], frame=2).tolist()
        [[0.0, 0.0, 5.0]]
    """

    lattice: Grid
    modes: Array
    amplitudes: Array
    _: KW_ONLY
    names: tuple[str, ...] = ()
    tissue: float = 0.0

    def __post_init__(self) -> None:
        modes = frozen(self.modes, "modes", (None, 3, *self.control_grid.shape), np.float32)
        names = tuple(self.names) or tuple(f"mode{j}" for j in range(len(modes)))
        if len(names) != len(modes):
            raise InputError(f"there are {len(names)} names for {len(modes)} modes")
        if not 0 <= self.tissue < np.inf:
            raise InputError(f"tissue must be an attenuation of 0 or more, not {self.tissue}")
        object.__setattr__(self, "modes", modes)
        object.__setattr__(self, "amplitudes", frozen(self.amplitudes, "amplitudes", (None, len(modes))))
        object.__setattr__(self, "names", names)

    @property
    def control_grid(self) -> Grid:
        """The nodes on which the modes are given; another name for `lattice`."""
        return self.lattice

    def __len__(self) -> int:
        return len(self.amplitudes)

    def field(self, frame: int, grid: Grid) -> Array:
        """The DVF u of one frame.

        Args:
            frame: The frame's number, from 0.
            grid: Where in that frame u is wanted.

        Returns:
            Vectors [z, y, x, xyz] in mm that lead to the reference. `motion_from_fields` takes them with
            `direction="to-reference"`.

        Examples:
            >>> result.motion.field(10, rtk_dynamic.Grid((5, 4, 2), 20)).shape
            (2, 4, 5, 3)
        """
        return np.moveaxis(resample(nodal_field(self, frame), self.control_grid, grid), 0, -1).view(ToReference)

    def to_reference(self, points: ArrayLike, frame: int) -> Array:
        """Where points of a frame lie in the reference state.

        Args:
            points: Positions x in the frame, [point, xyz] in mm.
            frame: The frame's number, from 0.

        Returns:
            x + u(x), [point, xyz] in mm.

        Examples:
            >>> result.motion.to_reference([[-70, -40, 0], [70, -40, 0]], frame=10).shape
            (2, 3)
        """
        start = frozen(points, "points", (None, 3))
        return start + interpolate(nodal_field(self, frame), self.control_grid, start)

    def from_reference(self, points: ArrayLike, frame: int) -> Array:
        """Where points of the reference state lie in a frame.

        Args:
            points: Positions in the reference state, [point, xyz] in mm.
            frame: The frame's number, from 0.

        Returns:
            The x that solve x + u(x) = point, [point, xyz] in mm. Where none is found, as where the motion
            folds, the nearest miss, with a warning.

        Examples:
            >>> moved = result.motion.from_reference([[-70, -40, 5]], frame=10)
            >>> result.motion.to_reference(moved, frame=10).round(2).tolist()
            [[-70.0, -40.0, 5.0]]
        """
        found, misses = in_state(self, frozen(points, "points", (None, 3)), frame)
        warn_of_misses(misses)
        return found

    def track(self, points: ArrayLike, frame: State) -> Array:
        """Where points of one frame, or of the reference state, lie in every frame.

        Args:
            points: Positions [point, xyz] in mm.
            frame: The number of the frame in which they lie there, from 0, or "reference".

        Returns:
            Positions [frame, point, xyz] in mm. A warning tells of any that is only the nearest miss.

        Examples:
            >>> result.motion.track([[-70, -40, 0]], frame=0).shape
            (48, 1, 3)
        """
        found, misses = _in_all_frames(self, in_reference(self, points, frame))
        warn_of_misses(misses.max(0))
        return found


def in_reference(motion: Motion, points: ArrayLike, state: State) -> Array:
    """Where points [point, xyz] of a state lie in the reference state."""
    if state == "reference":
        return frozen(points, "points", (None, 3))
    return motion.to_reference(points, state)


def in_state(motion: Motion, points: Array, state: State) -> tuple[Array, Array]:
    """Where points [point, xyz] of the reference lie in a state, and by how many mm each answer misses."""
    if state == "reference":
        return points, np.zeros(len(points))
    grid = motion.control_grid
    return inverted(displacement_by(nodal_field(motion, state), grid), points, min(grid.spacing))


def _in_all_frames(motion: Motion, points: Array) -> tuple[Array, Array]:
    """`in_state` for each frame. For few points it is quicker to sample the modes than to sum them on every node."""
    grid, count = motion.control_grid, len(points)
    if not 0 < NODES_A_SAMPLE * count * len(motion.modes) < grid.count:
        found, misses = zip(*(in_state(motion, points, frame) for frame in range(len(motion))), strict=True)
        return np.array(found), np.array(misses)

    def in_frames(amplitudes: Array) -> tuple[Array, Array]:
        def u(at: Array, numbers: Array) -> Array:
            modes = [interpolate(mode, grid, at) for mode in motion.modes]
            return np.einsum("pj,jpk->pk", amplitudes[numbers // count], modes)

        return inverted(u, np.tile(points, (len(amplitudes), 1)), min(grid.spacing))

    parts = in_parallel(in_frames, np.array_split(motion.amplitudes, -(-len(motion) // FRAMES_AT_ONCE)))
    positions, distances = (np.concatenate(each) for each in zip(*parts, strict=True))
    return positions.reshape(len(motion), count, 3), distances.reshape(len(motion), count)


def warn_of_misses(misses: Array, counted: str = "") -> None:
    """`misses` holds each point's largest miss in mm. The points are listed, unless they are `counted` things."""
    missed = np.flatnonzero(misses > MISSED)
    if len(missed):
        where = f"{len(missed)} {counted}" if counted else _listed(missed)
        warnings.warn(
            f"the motion folds or tears at {where}, so it cannot be inverted there: "
            f"the positions given miss by up to {misses.max():.2f} mm",
            stacklevel=3,
        )


def warn_if_outside(points: ArrayLike, volume: Grid) -> None:
    """The motion of points [point, xyz] beyond the volume is only that of its edge, continued."""
    index = volume.index(frozen(points, "points", (None, 3)))
    outside = np.flatnonzero(((index < -0.5) | (index > np.subtract(volume.size, 0.5))).any(1))
    if len(outside):
        warnings.warn(
            f"the volume does not hold {_listed(outside)}, so no motion was measured there; "
            "check that the coordinates are in mm from the isocentre, in the result's axes",
            stacklevel=3,
        )


def _listed(points: Array, most: int = 5) -> str:
    if len(points) == 1:
        return f"point {points[0]}"
    rest = f" and {len(points) - most} more" if len(points) > most else ""
    return f"points {', '.join(map(str, points[:most]))}{rest}"


def still(frames: int) -> Motion:
    """No motion at all."""
    return Motion(Grid(1, 1), np.zeros((0, 3, 1, 1, 1)), np.zeros((frames, 0)))


def nodal_field(motion: Motion, frame: int) -> Array:
    """u at one frame on the motion's own control grid, [xyz, z, y, x] in mm."""
    if not isinstance(frame, int | np.integer) or not 0 <= frame < len(motion):
        raise InputError(f"there is no frame {frame}: frames run from 0 to {len(motion) - 1}")
    return np.tensordot(motion.amplitudes[frame].astype(np.float32), motion.modes, 1)


def cropped(motion: Motion, bounds: Array) -> Motion:
    """The motion on fewer nodes; within a box [2, xyz] it and its gradient stay the same."""
    control_grid = motion.control_grid
    top = np.subtract(control_grid.size, 1)
    index = control_grid.index(bounds).clip(0, top)
    first = np.maximum(np.floor(index[0]) - 1, 0).astype(int)
    last = np.minimum(np.ceil(index[1]) + 1, top).astype(int)
    x, y, z = (slice(low, high + 1) for low, high in zip(first, last, strict=True))
    part = Grid(last - first + 1, control_grid.spacing, control_grid.origin + first * control_grid.spacing)
    return replace(motion, lattice=part, modes=motion.modes[..., z, y, x].copy())


def interpolate(field: Array, control_grid: Grid, points: Array) -> Array:
    """A field [component, z, y, x] at points [point, xyz], as [point, component]."""
    index = control_grid.index(points).T[::-1]
    return np.stack([ndimage.map_coordinates(part, index, float, order=1, mode="nearest") for part in field], 1)


def displacement_by(field: Array, control_grid: Grid) -> Displacement:
    return lambda points, _: interpolate(field, control_grid, points)


def invert(field: Array, control_grid: Grid, targets: Array, tolerance: float = TOLERANCE) -> Array:
    """The points x with x + field(x) = targets, to `tolerance` mm. Where the field folds, the nearest miss."""
    return inverted(displacement_by(field, control_grid), targets, min(control_grid.spacing), tolerance)[0]


def checked_motion(motion: object, frames: int) -> Motion:
    if not isinstance(motion, Motion):
        raise InputError(f"motion must be a Motion, as read_motion gives it, not a {type(motion).__name__}")
    if len(motion) != frames:
        raise InputError(f"the motion has {len(motion)} frames, but the scan {frames}")
    return motion


def with_modes(motion: Motion, kept: list[int]) -> Motion:
    names = tuple(motion.names[j] for j in kept)
    return replace(motion, modes=motion.modes[kept], amplitudes=motion.amplitudes[:, kept], names=names)


def with_new_mode(motion: Motion, place: int, name: str, amplitude: Array) -> Motion:
    """A mode that does not move anything yet."""
    return replace(
        motion,
        modes=np.insert(motion.modes, place, 0, 0),
        amplitudes=np.insert(motion.amplitudes, place, amplitude, 1),
        names=(*motion.names[:place], name, *motion.names[place:]),
    )
