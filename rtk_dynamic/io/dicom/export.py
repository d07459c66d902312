"""Which DICOM objects a result gives, and where they lie. Series numbers differ between all of them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from rtk_dynamic.analysis.hounsfield import hounsfield
from rtk_dynamic.analysis.phases import mean_breath
from rtk_dynamic.analysis.planning_images import PhaseSummary, mid_position, to_mid_position
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.motion.compiled_warp import CompiledWarp
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.motion.to_fields import field_grid
from rtk_dynamic.pipeline.result import Result

from .registrations import write_deformable_registration
from .series import Label, write_series
from .study import ImageSeries, Study

REFERENCE = Label(1, "Reference state")
STATIC = Label(2, "Without motion correction")
MID_POSITION = Label(3, "Mid-position")
AVERAGE, MIP, FIRST_PHASE, FIRST_DEFORMATION, FIRST_FRAME = 4, 5, 100, 200, 1000


@dataclass(frozen=True)
class Export:
    """Writes a result in LPS into existing folders. `water` is its attenuation per mm, and `note` says whence."""

    result: Result
    study: Study
    water: float
    note: str

    def reference(self, folder: Path) -> None:
        self._series(folder, REFERENCE, self.result.volume)

    def static(self, folder: Path) -> None:
        self._series(folder, STATIC, self.result.static)

    def frame(self, folder: Path, frame: int) -> None:
        self._series(folder, Label(FIRST_FRAME + frame, f"Frame {frame}"), self.result.frame(frame))

    def mid_position(self, folder: Path) -> ImageSeries:
        return self._series(folder, MID_POSITION, self._warp.at(self._middle, 0))

    def phases(self, folder: Path, count: int) -> None:
        breath = self._breath(count)
        for phase in range(count):
            label = _phase_label(phase, count)
            self._series(folder / _folder_name(label), label, self._warp.at(breath, phase))

    def planning(self, folder: Path, count: int) -> None:
        """The mid-position, the phases with their registrations to it, and their average and MIP."""
        result, breath = self.result, self._breath(count)
        nodes = field_grid(result.motion, result.grid)
        source = self.mid_position(folder / "mid-position")
        summary = PhaseSummary(result.grid)
        (folder / "registrations").mkdir()
        for phase, vectors in enumerate(to_mid_position(breath, self._middle, nodes)):
            label, volume = _phase_label(phase, count), self._warp.at(breath, phase)
            summary.add(volume)
            series = self._series(folder / _folder_name(label), label, volume)
            path = folder / "registrations" / f"{_folder_name(label)}.dcm"
            title = Label(label.number - FIRST_PHASE + FIRST_DEFORMATION, f"{label.description} to mid-position")
            write_deformable_registration(path, self.study, title, series, source, vectors, nodes)
        self._series(folder / "average", Label(AVERAGE, f"Average of {count} phases"), summary.average)
        self._series(folder / "mip", Label(MIP, f"MIP of {count} phases"), summary.maximum)

    @cached_property
    def _warp(self) -> CompiledWarp:
        return CompiledWarp(self.result.volume, self.result.grid)

    @cached_property
    def _middle(self) -> Motion:
        return mid_position(self.result.motion, self.result.times)

    def _breath(self, count: int) -> Motion:
        return mean_breath(self.result.motion, count, 2, self.result.times)

    def _series(self, folder: Path, label: Label, volume: Array) -> ImageSeries:
        folder.mkdir(exist_ok=True)
        return write_series(folder, hounsfield(volume, self.water), self.result.grid, self.study, label, self.note)


def _phase_label(phase: int, count: int) -> Label:
    whole = 100 * phase // count
    return Label(FIRST_PHASE + whole, f"Phase {whole:02d}%", 100 * phase / count)


def _folder_name(phase: Label) -> str:
    return f"phase-{phase.number - FIRST_PHASE:02d}"
