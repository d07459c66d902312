"""The unit in which attenuation is shown, and its windows."""

from dataclasses import dataclass

from rtk_dynamic.analysis.hounsfield import PLAUSIBLE_WATER, known_water
from rtk_dynamic.methods import method_of
from rtk_dynamic.pipeline.result import Result
from rtk_dynamic.reconstruction.metrics import soft_tissue

FAINTEST_BODY = 0.08  # of white: lung is brighter, and air darker. Chosen; it decides where maps are coloured.
WINDOWS_HU = {"Lung": (-600, 1500), "Soft tissue": (40, 400), "Bone": (400, 1800)}  # level and width, as is customary
STEP_HU = 20  # to which the viewer's volumes are rounded: their noise, which is larger, is what makes the page big
STEPS_TO_WHITE = 125  # the same without Hounsfield units


@dataclass(frozen=True)
class Greys:
    """Attenuations per mm: the one that is white in the widest window, soft tissue's, and water's if there are HU."""

    white: float
    tissue: float
    water: float | None
    estimated: bool = False

    @property
    def unit(self) -> str:
        if self.water is None:
            return "per mm"
        return "HU (estimated)" if self.estimated else "HU"

    @property
    def step(self) -> float:
        return self.water * STEP_HU / 1000 if self.water else self.white / STEPS_TO_WHITE

    def windows(self) -> dict[str, tuple[float, float]]:
        """Levels and widths in `unit`. The first runs from air to white."""
        if self.water is None:
            narrow = {"Narrow": (self.tissue, 0.4 * self.tissue)} if self.tissue else {}
            return {"Wide": (self.white / 2, self.white)} | narrow
        width = 2 * round(500 * self.white / self.water) or 2
        return {"Wide": (width / 2 - 1000, width), **WINDOWS_HU}


def greys_of(result: Result, white: float) -> Greys:
    """Without a calibration soft tissue stands in for water, but only in what is known to be a patient."""
    tissue = soft_tissue(result.volume)
    if water := known_water(result):
        return Greys(white, tissue, water)
    method = method_of(result.metrics)
    is_patient = result.patient_axes is not None or (method is not None and method.breathes)
    if is_patient and PLAUSIBLE_WATER[0] <= tissue <= PLAUSIBLE_WATER[1]:
        return Greys(white, tissue, tissue, estimated=True)
    return Greys(white, tissue, None)
