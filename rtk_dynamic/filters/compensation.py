"""Analytic compensation as a filter."""

import tempfile
from pathlib import Path
from typing import Any

import itk
import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry, pixel_positions
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.io.scanners.rtk.writing import geometry_xml
from rtk_dynamic.methods.known_motion.compensation import compensate
from rtk_dynamic.methods.known_motion.ray_maps import Deformation
from rtk_dynamic.motion.model import Motion

from .scan_filter import ScanFilter, only_motion
from .settings import InWords


class AnalyticCompensationFilter(ScanFilter):
    """The projections that the motionless volume would have given from a virtual trajectory (Desbat et al. 2007).

    Input 0 is the projections. SetGeometry and SetMotion are required. The output and GetVirtualGeometry() suit any
    of RTK's static reconstructions.
    """

    _INPUTS = ("InputProjectionStack",)
    _REQUIRED_INPUTS = 1
    _REQUIRED_SETTINGS = ("Geometry", "Motion")

    def SetMotion(self, motion: Motion | Deformation) -> None:
        """A Motion, or a function `(points, frame)` as `compensate` takes it. It must keep rays straight."""
        self._set("motion", motion if callable(motion) else only_motion(motion))

    def SetTolerance(self, distance: float) -> None:
        """How many mm the motion may bend the rays. The default is half a pixel at the isocentre."""
        self._set("tolerance", distance)

    def GetVirtualGeometry(self) -> Any:
        """RTK's geometry of the output. It updates the output's information, which reads no pixels."""
        self.UpdateOutputInformation()
        return self._virtual

    def _defaults(self) -> dict[str, Any]:
        return super()._defaults() | {"tolerance": InWords("half a pixel at the isocentre")}

    def _describe(self, output: Any) -> None:
        geometry = self._geometry()
        blank = compensate(
            Scan(np.broadcast_to(np.float32(0), (len(geometry), *geometry.shape)), geometry), **self._options()
        )
        self._warn(blank.warnings)
        virtual, size = blank.geometry, np.array(blank.geometry.shape[::-1])
        pitch = np.linalg.norm([virtual.column_step[0], virtual.row_step[0]], axis=1)
        middle = pixel_positions(virtual, *(size[::-1] - 1) / 2)
        steps = virtual.column_step / pitch[0], virtual.row_step / pitch[1]
        self._virtual = _rtk_geometry(Geometry(virtual.source, middle, *steps, (1, 1), virtual.parallel))
        output.SetLargestPossibleRegion(itk.ImageRegion[3]([*size.tolist(), len(virtual)]))
        output.SetSpacing([*pitch.tolist(), 1.0])
        output.SetOrigin([*((1 - size) * pitch / 2).tolist(), 0.0])
        output.SetDirection(itk.matrix_from_array(np.eye(3)))

    def _compute(self) -> Array:
        scan, motion = self._scan(), self.GetMotion()
        self._warn(scan.warnings)

        def deformation(points: Array, frame: int) -> Array:
            self._progress(frame / len(scan) / 2, "following the rays")
            return (motion if callable(motion) else motion.to_reference)(points, frame)

        return compensate(scan, deformation, tolerance=self.GetTolerance()).projections


def _rtk_geometry(panel: Geometry) -> Any:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "geometry.xml")
        path.write_text(geometry_xml(panel), encoding="ascii")
        reader = itk.ThreeDCircularProjectionGeometryXMLFileReader.New()
        reader.SetFilename(str(path))
        reader.GenerateOutputInformation()
    return reader.GetOutputObject()
