"""What the filters that take projections share: RTK's geometry object, and a stack as a `Scan`."""

import weakref
from dataclasses import replace
from typing import Any, ClassVar

import itk
import numpy as np

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry, select
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.io.images.image import Image
from rtk_dynamic.io.scanners.rtk.geometry import with_pixels
from rtk_dynamic.motion.model import Motion, checked_motion
from rtk_dynamic.projectors.backends import backend_named
from rtk_dynamic.projectors.rtk.loading import itk_class
from rtk_dynamic.reconstruction.units import AIR, Units, units_of

from .base import Filter
from .placement import Placement

VIEWS_A_STEP = 32


class ScanFilter(Filter):
    _REQUIRED_SETTINGS: ClassVar[tuple[str, ...]] = ("Geometry",)

    def SetInputProjectionStack(self, projections: Any) -> None:
        """Line integrals, one slice a view. As in RTK, a slice's index is the number of its view in the geometry."""
        self.SetInput(self._INPUTS.index("InputProjectionStack"), projections)

    def SetGeometry(self, geometry: Any) -> None:
        """RTK's ThreeDCircularProjectionGeometry. Changing that object later modifies the filter too."""
        if not isinstance(geometry, itk_class("ThreeDCircularProjectionGeometry")):
            raise InputError(f"the geometry must be a ThreeDCircularProjectionGeometry, not {type(geometry).__name__}")
        if "geometry" in self._settings:
            self._stop_watching()
        owner = weakref.ref(self)
        tag = geometry.AddObserver(itk.ModifiedEvent(), lambda: (alive := owner()) is None or alive.Modified())
        self._stop_watching: Any = weakref.finalize(self, geometry.RemoveObserver, tag)
        self._set("geometry", geometry)

    def _options(self) -> dict[str, Any]:
        """The settings that go to the pipeline as they are."""
        return {name: value for name, value in self._settings.items() if name != "geometry"}

    def _geometry(self) -> Geometry:
        stack, panel = self.GetInputProjectionStack(), _trajectory(self.GetGeometry())
        place, start = Placement.of(stack), stack.GetLargestPossibleRegion().GetIndex()[2]
        count = int(place.size[2])
        # A stack that starts later was cut on purpose; one that is just too short has more likely lost a file.
        if start < 0 or start + count > len(panel) or (start == 0 and count < len(panel)):
            raise InputError(
                f"the stack holds the views {start} to {start + count - 1}, but the geometry has {len(panel)}"
            )
        spacing = np.linalg.norm(place.steps, axis=0)
        blank = Image(np.broadcast_to(0, tuple(place.size[::-1])), spacing, place.first, place.steps / spacing)
        return with_pixels(select(panel, slice(start, start + count)), blank)

    def _scan(self) -> Scan:
        scan, given = (
            Scan(self._pixels(self._INPUTS.index("InputProjectionStack")), self._geometry()),
            self.GetGeometry(),
        )
        jaws = [getattr(given, f"GetCollimation{side}")() for side in ("UInf", "USup", "VInf", "VSup")]
        ignored = ("the geometry's collimation is not applied; crop the jaws' shadow off the projections",)
        return replace(scan, warnings=ignored) if np.min(np.abs(jaws)) < 1e30 else scan


class ProjectorFilter(ScanFilter):
    def SetBackend(self, name: str) -> None:
        """The projectors: "fused" (the default), "rtk" or "rtk-cuda"."""
        self._set("backend", name)

    def _defaults(self) -> dict[str, Any]:
        return super()._defaults() | {"backend": "fused"}

    def _volume(self, name: str, order: int = 3) -> tuple[Array, Grid]:
        """An input on an axis-aligned grid, with nothing beyond its own extent."""
        index = self._INPUTS.index(name)
        place = Placement.of(self.GetInput(index))
        values = frozen(self._pixels(index), f"input {index} ({name})", (None, None, None), np.float32)
        air = AIR if units_of(values) is Units.HOUNSFIELD else 0
        return place.to_grid(values - air, order=order, outside="grid-constant") + air, place.grid

    def _projected(self, volume: Array, grid: Grid, motion: Motion, done: float) -> Array:
        """The moving volume's line integrals. The progress runs from `done` to 1."""
        geometry, count = self._geometry(), 0
        checked_motion(motion, len(geometry))
        projector = backend_named(self.GetBackend() or "fused")(geometry, grid)
        images = np.empty((len(geometry), *geometry.shape), np.float32)
        self._progress(done, "projecting")
        for views in np.array_split(np.arange(len(geometry)), -(-len(geometry) // VIEWS_A_STEP)):
            images[views], count = projector.forward(volume, motion, views), count + len(views)
            self._progress(done + (1 - done) * count / len(geometry), "projecting")
        return images


def only_motion(motion: object) -> Motion:
    if not isinstance(motion, Motion):
        raise InputError(
            f"the motion must be a Motion, not {type(motion).__name__}; "
            "motion_from_itk_fields and motion_from_itk_transforms make one"
        )
    return motion


def _trajectory(geometry: Any) -> Geometry:
    """One pixel of 1 mm at (u, v) = (0, 0) in each view."""
    if not len(geometry.GetGantryAngles()):
        raise InputError("the geometry has no projections")
    if geometry.GetRadiusCylindricalDetector():
        raise InputError("the geometry describes a cylindrical detector; only flat panels are supported")
    return Geometry.circular(
        np.degrees(geometry.GetGantryAngles()),
        sid=geometry.GetSourceToIsocenterDistances(),
        sdd=geometry.GetSourceToDetectorDistances(),
        shape=(1, 1),
        pixel_spacing=1,
        projection_offset_x=geometry.GetProjectionOffsetsX(),
        projection_offset_y=geometry.GetProjectionOffsetsY(),
        out_of_plane_angle=np.degrees(geometry.GetOutOfPlaneAngles()),
        in_plane_angle=np.degrees(geometry.GetInPlaneAngles()),
        source_offset_x=geometry.GetSourceOffsetsX(),
        source_offset_y=geometry.GetSourceOffsetsY(),
    )
