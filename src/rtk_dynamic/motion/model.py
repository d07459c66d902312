"""The one motion type: a few fields in space, each with an amplitude in every frame."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..arrays import Array, frozen
from ..errors import InputError
from ..grid import Grid, resample


@dataclass(frozen=True, eq=False)
class Motion:
    """u(x, t) = Σ_j amplitudes[t, j] × modes[j](x), such that frame t shows the reference volume at x + u(x, t).

    `modes` is [mode, xyz, z, y, x] in mm on the nodes of `lattice`: trilinear between them, constant beyond them.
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
        modes = frozen(self.modes, "modes", (None, 3, *self.lattice.shape), np.float32)
        names = tuple(self.names) or tuple(f"mode{j}" for j in range(len(modes)))
        if len(names) != len(modes):
            raise InputError(f"there are {len(names)} names for {len(modes)} modes")
        if not 0 <= self.tissue < np.inf:
            raise InputError(f"tissue must be an attenuation of 0 or more, not {self.tissue}")
        object.__setattr__(self, "modes", modes)
        object.__setattr__(self, "amplitudes", frozen(self.amplitudes, "amplitudes", (None, len(modes))))
        object.__setattr__(self, "names", names)

    def __len__(self) -> int:
        return len(self.amplitudes)

    def field(self, frame: int, grid: Grid) -> Array:
        """u at one frame on a grid, [z, y, x, xyz] in mm."""
        return np.moveaxis(resample(nodal_field(self, frame), self.lattice, grid), 0, -1)

    def to_reference(self, points: ArrayLike, frame: int) -> Array:
        """Where points [point, xyz] of a frame lie in the reference state: x + u(x), in mm."""
        start = frozen(points, "points", (None, 3))
        return start + interpolate(nodal_field(self, frame), self.lattice, start)

    def from_reference(self, points: ArrayLike, frame: int) -> Array:
        """Where points [point, xyz] of the reference state lie in a frame: the x that solves x + u(x) = point."""
        return invert(nodal_field(self, frame), self.lattice, frozen(points, "points", (None, 3)))

    def track(self, points: ArrayLike, frame: int) -> Array:
        """Where points [point, xyz] of one frame lie in every frame, [frame, point, xyz] in mm."""
        reference = self.to_reference(points, frame)
        return np.array([self.from_reference(reference, other) for other in range(len(self))])


def still(frames: int) -> Motion:
    """No motion at all."""
    return Motion(Grid(1, 1), np.zeros((0, 3, 1, 1, 1)), np.zeros((frames, 0)))


def nodal_field(motion: Motion, frame: int) -> Array:
    """u at one frame on the motion's own lattice, [xyz, z, y, x] in mm."""
    if not isinstance(frame, int | np.integer) or not 0 <= frame < len(motion):
        raise InputError(f"there is no frame {frame}: frames run from 0 to {len(motion) - 1}")
    return np.tensordot(motion.amplitudes[frame].astype(np.float32), motion.modes, 1)


def cropped(motion: Motion, bounds: Array) -> Motion:
    """The motion on fewer nodes; within a box [2, xyz] it and its slopes stay the same."""
    lattice = motion.lattice
    top = np.subtract(lattice.size, 1)
    index = lattice.index(bounds).clip(0, top)
    first, last = np.maximum(np.floor(index[0]) - 1, 0).astype(int), np.minimum(np.ceil(index[1]) + 1, top).astype(int)
    x, y, z = (slice(low, high + 1) for low, high in zip(first, last, strict=True))
    part = Grid(last - first + 1, lattice.spacing, lattice.origin + first * lattice.spacing)
    return replace(motion, lattice=part, modes=motion.modes[..., z, y, x].copy())


def interpolate(field: Array, lattice: Grid, points: Array) -> Array:
    """A field [component, z, y, x] at points [point, xyz], as [point, component]."""
    index = lattice.index(points).T[::-1]
    return np.stack([ndimage.map_coordinates(part, index, float, order=1, mode="nearest") for part in field], 1)


def invert(field: Array, lattice: Grid, targets: Array, tolerance: float = 1e-4) -> Array:
    """The points x with x + field(x) = targets, to `tolerance` mm. Where the field folds, the nearest miss."""
    points = np.array(targets, float)
    miss = interpolate(field, lattice, points)
    step = np.ones(len(points))
    # Fixed-point steps overshoot where the field is steep, so each point halves its step until the miss shrinks.
    for _ in range(200):
        distance = np.linalg.norm(miss, axis=1)
        open_ = np.flatnonzero((distance > tolerance) & (step > 1e-3))
        if not len(open_):
            break
        trial = points[open_] - step[open_, None] * miss[open_]
        trial_miss = trial + interpolate(field, lattice, trial) - targets[open_]
        shrink = np.linalg.norm(trial_miss, axis=1) / distance[open_]
        better = shrink < 1
        points[open_[better]], miss[open_[better]] = trial[better], trial_miss[better]
        step[open_[shrink > 1 - step[open_] / 8]] /= 2
    # They also stall where matter has turned by about a right angle or more, which Newton's method does not mind.
    open_ = np.flatnonzero(np.linalg.norm(miss, axis=1) > tolerance)
    if len(open_):
        trial = _newton(field, lattice, targets[open_])
        hit = np.linalg.norm(trial + interpolate(field, lattice, trial) - targets[open_], axis=1) <= tolerance
        points[open_[hit]] = trial[hit]
    return points


def _newton(field: Array, lattice: Grid, targets: Array) -> Array:
    points, h = np.array(targets, float), min(lattice.spacing) / 100
    for _ in range(5):
        here, *beside = (interpolate(field, lattice, points + offset) for offset in h * np.eye(4, 3, -1))
        slopes = np.eye(3) + (np.stack(beside, 2) - here[..., None]) / h
        points -= (np.linalg.pinv(slopes, 1e-6) @ (points + here - targets)[..., None])[..., 0]
    return points
