"""A breathing thorax: its scan in any geometry, its true volumes and its true tracks."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry, select, transformed
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.core.threads import in_parallel
from rtk_dynamic.motion.model import Motion

from . import anatomy
from .ellipsoids import Solid, line_integrals, voxelise
from .noise import with_photon_noise

# In RTK's axes the patient lies head first and supine: x is left, y superior and z anterior.
FROM_LPS = {"lps": np.eye(3), "rtk": np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])}


@dataclass(frozen=True, eq=False)
class Thorax:
    """A thorax 330 mm wide and 225 mm deep, with lungs from about 100 mm below to 110 mm above the isocentre.

    `breathing` is the depth of breath in each frame: 0 is exhale, and at 1 the diaphragm is 15 mm lower.
    Geometries, grids and tracks are all in the axes that `frame_of_reference` names.
    """

    breathing: Array
    frame_of_reference: str = "lps"

    def __post_init__(self) -> None:
        object.__setattr__(self, "breathing", frozen(self.breathing, "breathing", (None,)))

    def solid(self, frame: int) -> Solid:
        solid, turn = anatomy.breathed(self.breathing[frame]), FROM_LPS[self.frame_of_reference]
        return replace(solid, centres=solid.centres @ turn.T, axes=turn @ solid.axes)

    def scan(
        self, geometry: Geometry, *, times: Array | None = None, photons: float | None = 1e5, seed: int = 0
    ) -> Scan:
        """One view a frame, four rays a pixel. `photons` reach a pixel through air; with None there is no noise."""
        if len(geometry) != len(self.breathing):
            raise InputError(f"the geometry has {len(geometry)} views, but the breathing {len(self.breathing)} frames")
        solids = [self.solid(frame) for frame in range(len(geometry))]

        def project(frame: int) -> Array:
            image = line_integrals(solids[frame], select(geometry, slice(frame, frame + 1)), 2)
            if photons is None:
                return image
            return with_photon_noise(image, photons, np.random.default_rng([seed, frame]))

        projections = np.array(in_parallel(project, range(len(geometry))))
        return Scan(projections, geometry, times=times, frame_of_reference=self.frame_of_reference)

    def volume(self, frame: int, grid: Grid, samples: int = 2) -> Array:
        """The true attenuation per mm at one frame, [z, y, x], as the mean of samples³ points a voxel."""
        return voxelise(self.solid(frame), grid, samples)

    def tracks(self) -> Array:
        """The true positions [frame, point, xyz] in mm of the tumour (point 0) and of every vessel."""
        return np.array([anatomy.landmarks(depth) for depth in self.breathing]) @ FROM_LPS[self.frame_of_reference].T

    @property
    def middle_frame(self) -> int:
        """The frame nearest to the mean depth of breath."""
        return int(np.abs(self.breathing - self.breathing.mean()).argmin())

    def soft_tissue(self, grid: Grid) -> Array:
        """A mask [z, y, x] of what is at 0 HU at both ends of the deepest breath, a voxel away from all else."""
        ends = [self.volume(int(frame), grid, 1) for frame in (self.breathing.argmin(), self.breathing.argmax())]
        return ndimage.binary_erosion(np.isclose(ends, anatomy.TISSUE, rtol=1e-3).all(0))

    def landmark_errors(self, motion: Motion) -> tuple[float, float]:
        """The landmarks' mean error in mm: left at their mean positions, and tracked from the middle frame."""
        truth, anchor = self.tracks(), self.middle_frame
        before = np.linalg.norm(truth.mean(0) - truth, axis=-1).mean()
        after = np.linalg.norm(motion.track(truth[anchor], anchor) - truth, axis=-1).mean()
        return float(before), float(after)


def irregular_breathing(times: ArrayLike, *, period: float = 4.0, spread: float = 0.25, seed: int = 0) -> Array:
    """Depths of breath at times in seconds. Each breath has its own length and depth, and rests longest at exhale.

    Both differ from the usual by up to the fraction `spread`.
    """
    seconds = frozen(times, "times", (None,))
    breaths = int(np.ptp(seconds) / period / (1 - spread)) + 2  # enough even if all are short
    lengths, depths = np.random.default_rng(seed).uniform(1 - spread, 1 + spread, (breaths, 2)).T
    starts = seconds.min() + period * np.append(0, np.cumsum(lengths))
    phase = np.interp(seconds, starts, np.arange(len(starts)))
    return depths[phase.astype(int)] * np.abs(np.sin(np.pi * phase)) ** 3


def full_turn(views: int, shape: tuple[int, int], *, offset: float = 0.0, width: float = 560.0) -> Geometry:
    """A turn about the patient's long axis, in LPS, with a panel of (rows, columns) square pixels.

    The body fits on a panel of the default `width`, in mm. An `offset` in mm displaces the panel for a half-fan scan.
    """
    angles = np.arange(views) * 360 / views
    geometry = Geometry.circular(
        angles, sid=1000, sdd=1536, shape=shape, pixel_spacing=width / shape[1], projection_offset_x=offset
    )
    return transformed(geometry, FROM_LPS["rtk"].T)
