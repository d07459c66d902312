"""RTK's projection of a motionless volume, one view at a time."""

from typing import Any

import itk
import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.grid import Grid

from .devices import Cpu
from .images import image_view, output_of, pixels
from .poses import Pose, clear_distance, pose_of


class Rays:
    """Volumes are [z, y, x] on `grid`, and images [row, column]."""

    def __init__(self, geometry: Geometry, grid: Grid, device: Cpu) -> None:
        if geometry.parallel and not device.takes_parallel_beams:
            raise InputError("RTK's CUDA projectors take no parallel beams; use the back end fused or rtk")
        self._geometry, self._grid, self._device = geometry, grid, device
        self._distance = clear_distance(geometry, grid)
        self._poses = [pose_of(geometry, view, grid.bounds.mean(0), self._distance) for view in range(len(geometry))]
        self._fixed_view = itk.ThreeDCircularProjectionGeometry.New()
        self._fixed_view.AddProjection(self._distance, 0.0 if geometry.parallel else 2 * self._distance, 0.0)

    def forward(self, volume: Array, view: int) -> Array:
        """Line integrals. RTK stops at the outermost voxels' centres, so a rim of air lets those count in full."""
        pose = self._poses[view]
        panel = _panel_image(np.zeros(self._geometry.shape), pose.first_pixel, pose.steps)
        projector = self._device.forward_filter(min(self._grid.spacing))
        return self._run(projector, panel, self._volume_image(np.pad(volume, 1), pose, rim=1))[0]

    def back(self, image: Array, view: int) -> Array:
        """The transpose of `forward`, but for the difference between two ways of interpolating.

        RTK's voxel-based back projector reads one unweighted value for each voxel. The transpose takes the mean over
        the voxel's footprint, times the length that all rays have within the voxel: its volume × the rays per area.
        """
        pose = self._poses[view]
        footprint = self._footprint(pose)
        # A single row holds all of the rays that meet a voxel, however high that is.
        stretch = np.where(np.equal(image.shape[::-1], 1), footprint, 1)
        # This widens a tent of one pixel to one of the footprint.
        blur = np.sqrt(np.maximum((footprint / stretch) ** 2 - 1, 0) / 6)
        rim, steps = np.ceil(3 * blur).astype(int) + 1, pose.steps * stretch
        rays_per_area = self._obliquity(pose) / abs(np.linalg.det(steps))
        padded = np.pad(image * rays_per_area, rim[::-1, None])
        panel = _panel_image(ndimage.gaussian_filter(padded, blur[::-1]), pose.first_pixel - steps @ rim, steps)
        blank = self._volume_image(np.zeros(self._grid.shape, np.float32), pose, rim=0)
        volume = self._run(self._device.back_filter(), blank, panel)
        x, y, z = (self._grid.coordinates(axis).astype(np.float32) for axis in range(3))
        volume *= self._magnification(pose, x, y[:, None], z[:, None, None]) ** 2 * float(np.prod(self._grid.spacing))
        return volume

    def _run(self, projector: Any, blank: Any, source: Any) -> Array:
        """RTK's projectors add to input 0 what they make of input 1."""
        projector.SetInput(0, self._device.upload(blank))
        projector.SetInput(1, self._device.upload(source))
        projector.SetGeometry(self._fixed_view)
        return pixels(self._device.download(output_of(projector)))

    def _volume_image(self, values: Array, pose: Pose, rim: int) -> Any:
        image = image_view(values)
        image.SetSpacing(self._grid.spacing)
        image.SetDirection(itk.matrix_from_array(pose.turn))
        image.SetOrigin(
            (pose.turn @ (self._grid.bounds[0] - np.multiply(rim, self._grid.spacing)) + pose.shift).tolist()
        )
        return image

    def _magnification(self, pose: Pose, x: Array, y: Array, z: Array) -> Array | float:
        """From points to the panel; 0 behind the source."""
        if self._geometry.parallel:
            return 1.0
        a, b, c = pose.turn[2].tolist()
        depth = self._distance - float(pose.shift[2]) - c * z - b * y - a * x
        return 2 * self._distance / np.where(depth > 0, depth, np.inf)

    def _footprint(self, pose: Pose) -> Array:
        """The (columns, rows) that a voxel in the middle of the volume covers: Joseph's interpolation at that angle."""
        edges = np.linalg.solve(pose.steps, pose.turn[:2] * self._grid.spacing)
        return np.abs(edges).max(1) * (self._magnification(pose, *self._grid.bounds.mean(0)) or 1)

    def _obliquity(self, pose: Pose) -> Array | float:
        """1 / cos of the angle at which each ray meets the panel, [row, column]."""
        if self._geometry.parallel:
            return 1.0
        places = np.indices(self._geometry.shape)[::-1].transpose(1, 2, 0) @ pose.steps.T + pose.first_pixel
        return np.sqrt(1 + (places**2).sum(2) / (2 * self._distance) ** 2)


def _panel_image(values: Array, first_pixel: Array, steps: Array) -> Any:
    pitch, direction = np.linalg.norm(steps, axis=0), np.eye(3)
    direction[:2, :2] = steps / pitch
    image = image_view(values[None])
    image.SetSpacing([*pitch.tolist(), 1.0])
    image.SetDirection(itk.matrix_from_array(direction))
    image.SetOrigin([*first_pixel.tolist(), 0.0])
    return image
