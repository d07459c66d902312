"""Tomosynthesis: a few views from nearly one direction."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry, central_rays, pixel_positions, rays

# Degrees from a central ray to the depth axis, and to the mean ray. An arc of 60° about a diagonal has 75° and 30°.
STEEPEST, WIDEST = 80.0, 50.0


def tomosynthesis_geometry(
    angles: ArrayLike | None = None,
    *,
    arm: float = 616.76,
    pivot: float = 43.24,
    shape: tuple[int, int] = (2394, 2850),
    pixel_spacing: ArrayLike = 0.1,
    pixel_origin: ArrayLike | None = None,
) -> Geometry:
    """A fixed detector under a tube that swings along x, in RTK's axes. The defaults are those of Barbieri et al. 2024.

    Args:
        angles: The tube's angles in degrees, from z towards x; z points to the tube. By default nine from −12.5 to
            12.5.
        arm: The distance in mm from the tube to the isocentre, about which it turns.
        pivot: The height in mm of the isocentre above the detector.
        shape: The detector's (rows, columns), with rows along x.
        pixel_spacing: One number or (x, y), in mm.
        pixel_origin: The first pixel's (x, y) in mm. By default the detector is centred.

    Returns:
        One view for each angle.

    Examples:
        >>> geometry = rtk_dynamic.tomosynthesis_geometry([-10, 0, 10], shape=(240, 280), pixel_spacing=1)
        >>> len(geometry), geometry.shape
        (3, (240, 280))
    """
    tilt = np.radians(np.linspace(-12.5, 12.5, 9) if angles is None else frozen(angles, "angles", (None,)))
    height = arm * np.cos(tilt)
    if not (arm > 0 and (height > max(-pivot, 0)).all()):
        raise InputError("the tube must stay above the isocentre and the detector; check arm, pivot and angles")
    return Geometry.circular(
        np.zeros(len(tilt)),
        sid=height,
        sdd=height + pivot,
        source_offset_x=arm * np.sin(tilt),
        shape=shape,
        pixel_spacing=pixel_spacing,
        pixel_origin=pixel_origin,
    )


@dataclass(frozen=True, eq=False)
class Sweep:
    """`depth` is the axis that the rays run along (0 is x). `ray_slopes` [view, 2] are tan θ: how far the central rays
    advance along the two axes of the `plane` for each mm of depth."""

    depth: int
    ray_slopes: Array

    @property
    def plane(self) -> list[int]:
        return [axis for axis in range(3) if axis != self.depth]

    @property
    def reference(self) -> int:
        """The central view."""
        return len(self.ray_slopes) // 2

    @property
    def parallax(self) -> float:
        """The furthest that 1 mm of depth moves a point's projection from its mean place, in mm."""
        return float(np.linalg.norm(self.ray_slopes - self.ray_slopes.mean(0), axis=1).max())


def sweep_of(geometry: Geometry) -> Sweep:
    directions = central_rays(geometry)
    depth = int(np.abs(directions.mean(0)).argmax())
    mean = directions.mean(0)
    along_depth = (directions[:, depth] * np.sign(mean[depth])).min()
    along_mean = (directions @ mean).min() / max(np.linalg.norm(mean), 1e-12)
    if max(along_depth, along_mean) < np.cos(np.radians(WIDEST)) or along_depth < np.cos(np.radians(STEEPEST)):
        raise InputError(
            f"this is no tomosynthesis: the views must lie within {WIDEST:g}° of one direction, and within "
            f"{STEEPEST:g}° of x, y or z. With a known motion, the preset known-motion takes any arc"
        )
    return Sweep(depth, np.delete(directions, depth, 1) / directions[:, [depth]])


def crossing(geometry: Geometry, row: float, column: float, depth: int, height: float) -> Array:
    """Where the ray to one pixel crosses the plane at `height` along the axis `depth`, [view, xyz] in mm."""
    pixel, ray = pixel_positions(geometry, row, column), rays(geometry, row, column)
    return pixel + ray * (height - pixel[:, [depth]]) / ray[:, [depth]]
