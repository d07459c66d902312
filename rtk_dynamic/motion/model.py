"""The one motion type: a few fields in space, each with an amplitude in every frame."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid, resample


@dataclass(frozen=True, eq=False)
class Motion:
    """u(x, t) = Σ_j amplitudes[t, j] × modes[j](x), such that frame t shows the reference volume at x + u(x, t).

    `modes` is [mode, xyz, z, y, x] in mm on the nodes of `control_grid`: trilinear between them, constant beyond them.
    `amplitudes` is [frame, mode]. `names` has a word for each mode.
    If `tissue` is the attenuation of soft tissue per mm, lung changes its density with its volume; at 0 it does not.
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
        """The nodes on which the modes are given: `lattice`, by the name that the field has for it."""
        return self.lattice

    def __len__(self) -> int:
        return len(self.amplitudes)

    def field(self, frame: int, grid: Grid) -> Array:
        """u at one frame on a grid, [z, y, x, xyz] in mm."""
        return np.moveaxis(resample(nodal_field(self, frame), self.control_grid, grid), 0, -1)

    def to_reference(self, points: ArrayLike, frame: int) -> Array:
        """Where points [point, xyz] of a frame lie in the reference state: x + u(x), in mm."""
        start = frozen(points, "points", (None, 3))
        return start + interpolate(nodal_field(self, frame), self.control_grid, start)

    def from_reference(self, points: ArrayLike, frame: int) -> Array:
        """Where points [point, xyz] of the reference state lie in a frame: the x that solves x + u(x) = point."""
        return invert(nodal_field(self, frame), self.control_grid, frozen(points, "points", (None, 3)))

    def track(self, points: ArrayLike, frame: int) -> Array:
        """Where points [point, xyz] of one frame lie in every frame, [frame, point, xyz] in mm."""
        reference = self.to_reference(points, frame)
        return np.array([self.from_reference(reference, other) for other in range(len(self))])


def still(frames: int) -> Motion:
    """No motion at all."""
    return Motion(Grid(1, 1), np.zeros((0, 3, 1, 1, 1)), np.zeros((frames, 0)))


def nodal_field(motion: Motion, frame: int) -> Array:
    """u at one frame on the motion's own control grid, [xyz, z, y, x] in mm."""
    if not isinstance(frame, int | np.integer) or not 0 <= frame < len(motion):
        raise InputError(f"there is no frame {frame}: frames run from 0 to {len(motion) - 1}")
    return np.tensordot(motion.amplitudes[frame].astype(np.float32), motion.modes, 1)


def cropped(motion: Motion, bounds: Array) -> Motion:
    """The motion on fewer nodes; within a box [2, xyz] it and its slopes stay the same."""
    control_grid = motion.control_grid
    top = np.subtract(control_grid.size, 1)
    index = control_grid.index(bounds).clip(0, top)
    first, last = np.maximum(np.floor(index[0]) - 1, 0).astype(int), np.minimum(np.ceil(index[1]) + 1, top).astype(int)
    x, y, z = (slice(low, high + 1) for low, high in zip(first, last, strict=True))
    part = Grid(last - first + 1, control_grid.spacing, control_grid.origin + first * control_grid.spacing)
    return replace(motion, lattice=part, modes=motion.modes[..., z, y, x].copy())


def interpolate(field: Array, control_grid: Grid, points: Array) -> Array:
    """A field [component, z, y, x] at points [point, xyz], as [point, component]."""
    index = control_grid.index(points).T[::-1]
    return np.stack([ndimage.map_coordinates(part, index, float, order=1, mode="nearest") for part in field], 1)


def invert(field: Array, control_grid: Grid, targets: Array, tolerance: float = 1e-4) -> Array:
    """The points x with x + field(x) = targets, to `tolerance` mm. Where the field folds, the nearest miss."""
    points = np.array(targets, float)
    miss = interpolate(field, control_grid, points)
    step = np.ones(len(points))
    # Fixed-point steps overshoot where the field is steep, so each point halves its step until the miss shrinks.
    for _ in range(200):
        distance = np.linalg.norm(miss, axis=1)
        open_ = np.flatnonzero((distance > tolerance) & (step > 1e-3))
        if not len(open_):
            break
        trial = points[open_] - step[open_, None] * miss[open_]
        trial_miss = trial + interpolate(field, control_grid, trial) - targets[open_]
        shrink = np.linalg.norm(trial_miss, axis=1) / distance[open_]
        better = shrink < 1
        points[open_[better]], miss[open_[better]] = trial[better], trial_miss[better]
        step[open_[shrink > 1 - step[open_] / 8]] /= 2
    # They also stall where matter has turned by about a right angle or more, which Newton's method does not mind.
    open_ = np.flatnonzero(np.linalg.norm(miss, axis=1) > tolerance)
    if len(open_):
        trial = _newton(field, control_grid, targets[open_])
        hit = np.linalg.norm(trial + interpolate(field, control_grid, trial) - targets[open_], axis=1) <= tolerance
        points[open_[hit]] = trial[hit]
    return points


def _newton(field: Array, control_grid: Grid, targets: Array) -> Array:
    points, h = np.array(targets, float), min(control_grid.spacing) / 100
    for _ in range(5):
        here, *beside = (interpolate(field, control_grid, points + offset) for offset in h * np.eye(4, 3, -1))
        slopes = np.eye(3) + (np.stack(beside, 2) - here[..., None]) / h
        points -= (np.linalg.pinv(slopes, 1e-6) @ (points + here - targets)[..., None])[..., 0]
    return points


def checked_motion(motion: object, frames: int) -> Motion:
    if not isinstance(motion, Motion):
        raise InputError(f"motion must be a Motion, as read_motion gives it, not a {type(motion).__name__}")
    if len(motion) != frames:
        raise InputError(f"the motion has {len(motion)} frames, but the scan {frames}")
    return motion
