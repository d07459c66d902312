"""What a reconstruction yields."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.orientation import checked_patient_axes
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.motion.labels import carried_labels, checked_labels
from rtk_dynamic.motion.model import Motion, State, in_reference, warn_if_outside
from rtk_dynamic.motion.uncertainty import Uncertainty, checked_uncertainty, deviation_map, track_deviations
from rtk_dynamic.motion.warp import warp

from .alignment import aligned


@dataclass(frozen=True, eq=False)
class Result:
    """A volume in its reference state, the motion, and the same scan reconstructed without motion.

    Attributes:
        grid: Where the voxels of both volumes lie.
        volume: Attenuation per mm in the reference state, [z, y, x].
        static: The same without motion compensation.
        motion: What takes each frame to the reference state.
        times: The frames' times in seconds, where known.
        frame_of_reference: The axes: "lps" or "rtk", as in the scan.
        patient_axes: Three rows [xyz]: where the patient's left, posterior and superior point, as in the scan.
        metrics: Plain JSON values: residuals, sharpness, convergence, warnings, settings and versions.
        uncertainty: What `track_uncertainty` and `uncertainty_map` draw on, or None if the result has none.

    Examples:
        >>> result.metrics["warnings"]
        []
    """

    grid: Grid
    volume: Array
    static: Array
    motion: Motion
    _: KW_ONLY
    times: Array | None = None
    frame_of_reference: str = "rtk"
    patient_axes: Array | None = None
    metrics: dict[str, Any] = field(default_factory=dict)
    uncertainty: Uncertainty | None = None

    def __post_init__(self) -> None:
        for name in ("volume", "static"):
            object.__setattr__(self, name, frozen(getattr(self, name), name, self.grid.shape, np.float32))
        object.__setattr__(self, "patient_axes", checked_patient_axes(self.patient_axes, self.frame_of_reference))

    def aligned(self, scan: Scan) -> Scan:
        """The scan with its geometry as it was corrected for this result; mostly it was not.

        Args:
            scan: The scan that was reconstructed.

        Returns:
            The scan in the geometry to which the volumes and the motion belong.

        Examples:
            >>> result.aligned(scan) is scan
            True
        """
        return aligned(scan, self.metrics.get("alignment"))

    def frame(self, frame: int) -> Array:
        """The volume as it was at one frame, [z, y, x] on `grid`.

        Args:
            frame: Counted from 0.

        Returns:
            Attenuation per mm.

        Examples:
            >>> result.frame(5).shape == result.grid.shape
            True
        """
        return warp(self.volume, self.grid, self.motion, frame)

    def track(self, points: ArrayLike, frame: State) -> Array:
        """Where points [point, xyz] of one frame, or of `volume`, lie in every frame, [frame, point, xyz] in mm.

        Args:
            points: Positions in mm.
            frame: The frame in which they lie there, counted from 0, or "reference" for points of `volume`.

        Returns:
            Their paths. A warning tells of points outside the volume, and of places where the motion folds.

        Examples:
            >>> result.track([[-80, 0, -40]], frame=5).shape
            (48, 1, 3)
        """
        warn_if_outside(points, self.grid)
        return self.motion.track(points, frame)

    def carry(self, labels: ArrayLike, to: State, *, frame: State = "reference") -> Array:
        """A mask or label map as it lies in another frame.

        Args:
            labels: Whole numbers [z, y, x] on `grid`, with 0 as the background.
            to: The frame to carry them to, counted from 0, or "reference".
            frame: The frame on which they were drawn; by default `volume`.

        Returns:
            The labels on `grid`, in their own number type.

        Examples:
            >>> body = result.volume > 0.01
            >>> result.carry(body, to=5).dtype
            dtype('bool')
        """
        return carried_labels(checked_labels(labels, self.grid), self.grid, self.motion, frame, to, self.grid)

    def track_uncertainty(self, points: ArrayLike, frame: State) -> Array:
        """How sure the positions of `track` are, given the points at that frame.

        Args:
            points: Positions [point, xyz] in mm.
            frame: The frame in which they lie there, counted from 0, or "reference" for points of `volume`.

        Returns:
            Standard deviations [frame, point, xyz] in mm. They cover systematic errors as well as noise.

        Examples:
            >>> result.track_uncertainty([[-80, 0, -40]], frame=5)[5].tolist()
            [[0.0, 0.0, 0.0]]
        """
        uncertainty = checked_uncertainty(self.uncertainty, self.motion)
        anchor = None if frame == "reference" else frame
        return track_deviations(uncertainty, self.motion, in_reference(self.motion, points, frame), anchor)

    def uncertainty_map(self) -> Array:
        """How far each point of `volume` is expected to be from its track, as a root mean square over the frames.

        Returns:
            Distances [z, y, x] in mm on `grid`.

        Examples:
            >>> result.uncertainty_map().shape == result.grid.shape
            True
        """
        return deviation_map(checked_uncertainty(self.uncertainty, self.motion), self.motion, self.grid)
