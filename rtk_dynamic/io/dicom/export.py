"""Which DICOM objects a result gives, and where they lie. Series numbers differ between all of them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from rtk_dynamic.analysis.hounsfield import hounsfield
from rtk_dynamic.analysis.phases import head_direction, mean_breath
from rtk_dynamic.analysis.planning_images import PhaseSummary, mid_position, to_mid_position
from rtk_dynamic.analysis.target import Target
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.motion.labels import carried_labels
from rtk_dynamic.motion.model import Motion, still
from rtk_dynamic.motion.to_fields import field_grid
from rtk_dynamic.motion.warp import Warp
from rtk_dynamic.motion.warp_choice import warp_for
from rtk_dynamic.pipeline.result import Result

from .contours import Region, write_structure_set
from .registrations import write_deformable_registration, write_rigid_registration
from .series import Label, write_series
from .study import ImageSeries, Study

REFERENCE = Label(1, "Reference state")
STATIC = Label(2, "Without motion correction")
MID_POSITION = Label(3, "Mid-position")
AVERAGE, MIP, FIRST_PHASE, FIRST_DEFORMATION, FIRST_FRAME = 4, 5, 100, 200, 1000
BONE_MATCH, TARGET_MATCH = Label(10, "Bone match to the planning CT"), Label(11, "Target match to the planning CT")
STRUCTURES = 100_000  # a structure set's number is this much above that of its series
RED, YELLOW = (255, 0, 0), (255, 255, 0)


@dataclass(frozen=True)
class Export:
    """Writes a result in LPS into existing folders. `water` is its attenuation per mm, and `note` says whence.

    With a `target`, each CT series gets a structure set.
    """

    result: Result
    study: Study
    water: float
    note: str
    target: Target | None = None

    def reference(self, folder: Path) -> ImageSeries:
        return self._state(folder, REFERENCE, self._warp(0), still(1), 0)

    def static(self, folder: Path) -> ImageSeries:
        return self._series(folder, STATIC, self.result.static)

    def frame(self, folder: Path, frame: int) -> ImageSeries:
        label = Label(FIRST_FRAME + frame, f"Frame {frame}")
        return self._state(folder, label, self._warp(1), self.result.motion, frame)

    def mid_position(self, folder: Path) -> ImageSeries:
        return self._state(folder, MID_POSITION, self._warp(1), self._middle, 0)

    def phases(self, folder: Path, count: int) -> list[ImageSeries]:
        breath, warp = self._breath(count), self._warp(count)
        labels = [_phase_label(phase, count) for phase in range(count)]
        return [self._state(folder / _name(label), label, warp, breath, phase) for phase, label in enumerate(labels)]

    def planning(self, folder: Path, count: int) -> list[ImageSeries]:
        """The mid-position, the phases with their registrations to it, and their average and MIP."""
        result, breath, warp = self.result, self._breath(count), self._warp(count + 1)
        nodes, summary = field_grid(result.motion, result.grid), PhaseSummary(result.grid)
        middle, phases = self._state(folder / "mid-position", MID_POSITION, warp, self._middle, 0), []
        for phase, vectors in enumerate(to_mid_position(breath, self._middle, nodes)):
            label, volume = _phase_label(phase, count), warp.at(breath, phase)
            summary.add(volume)
            phases.append(self._series(folder / _name(label), label, volume, self._carried(breath, phase)))
            title = Label(label.number - FIRST_PHASE + FIRST_DEFORMATION, f"{label.description} to mid-position")
            path = _registration_path(folder, _name(label))
            write_deformable_registration(path, self.study, title, phases[-1], middle, vectors, nodes)
        average = self._series(folder / "average", Label(AVERAGE, f"Average of {count} phases"), summary.average)
        maximum = self._series(folder / "mip", Label(MIP, f"MIP of {count} phases"), summary.maximum)
        return [middle, *phases, average, maximum]

    def matches(self, folder: Path, written: list[ImageSeries], planning_ct: ImageSeries) -> None:
        """The target's rigid matches, as registrations of the written series to the planning CT."""
        for name, label in (("bone_match", BONE_MATCH), ("target_match", TARGET_MATCH)):
            if (plan_to_scan := getattr(self.target, name, None)) is not None:
                path = _registration_path(folder, name.replace("_", "-"))
                write_rigid_registration(path, self.study, label, planning_ct, written, np.linalg.inv(plan_to_scan))

    @cached_property
    def _middle(self) -> Motion:
        return mid_position(self.result.motion, self.result.times)

    def _breath(self, count: int) -> Motion:
        return mean_breath(self.result.motion, count, head_direction(self.result), self.result.times)

    def _warp(self, frames: int) -> Warp:
        return warp_for(self.result.volume, self.result.grid, frames)

    def _carried(self, motion: Motion, frame: int) -> Array | None:
        if (target := self.target) is None:
            return None
        return carried_labels(target.mask, target.grid, motion, "reference", frame, target.grid)

    def _state(self, folder: Path, label: Label, warp: Warp, motion: Motion, frame: int) -> ImageSeries:
        return self._series(folder, label, warp.at(motion, frame), self._carried(motion, frame))

    def _series(self, folder: Path, label: Label, volume: Array, carried: Array | None = None) -> ImageSeries:
        """`carried` is the target's mask in this volume, unless the volume mixes several states."""
        folder.mkdir(exist_ok=True)
        grid = self.result.grid
        series = write_series(folder, hounsfield(volume, self.water), grid, self.study, label, self.note)
        if (target := self.target) is not None:
            regions = [Region(f"ITV_{target.name}", "Union over all frames", YELLOW, target.itv, target.grid)]
            if carried is not None:
                regions.insert(0, Region(target.name, "Carried by the scan's motion", RED, carried, target.grid))
            title = Label(STRUCTURES + label.number, label.description)
            write_structure_set(folder / "RS.dcm", self.study, title, series, grid.coordinates(2), regions)
        return series


def _phase_label(phase: int, count: int) -> Label:
    whole = 100 * phase // count
    return Label(FIRST_PHASE + whole, f"Phase {whole:02d}%", 100 * phase / count)


def _name(phase: Label) -> str:
    return f"phase-{phase.number - FIRST_PHASE:02d}"


def _registration_path(folder: Path, name: str) -> Path:
    (folder / "registrations").mkdir(exist_ok=True)
    return folder / "registrations" / f"{name}.dcm"
