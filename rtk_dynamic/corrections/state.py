"""What is believed of a scan's beam and panel at one moment."""

from dataclasses import dataclass, field

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.motion.model import Motion

from .frames import Frames
from .scatter import interpolated
from .shading import Missed
from .strengths import Prior, Strengths


@dataclass(frozen=True, eq=False)
class State:
    """The strengths, the scatter and a coarse volume, each of which is improved from the others."""

    strengths: Strengths
    priors: dict[str, Prior]  # of the strengths that are fitted
    volume: Array  # attenuation per mm [z, y, x]
    grid: Grid
    support: Array  # a mask of where there may be matter
    motion: Motion
    deviations: Strengths = field(default_factory=dict)  # of the last fit
    scatter: Array | None = None  # two independent runs of `simulate`
    missed: Missed | None = None
    raw: bool = True  # the frames seem to be as a panel gives them, and neither simulated nor corrected
    water: bool = False  # the object is a cylinder of water

    @property
    def ideal(self) -> bool:
        """The frames have shown no effect of the beam or the panel, so no better volume will change them."""
        return not self.raw and not any(value for name, value in self.strengths.items() if name != "gain")

    def scatter_on(self, frames: Frames, runs: slice = slice(None)) -> Array | None:
        """The mean of some runs [frame, row, column], at the frames' `haze_places`."""
        if self.scatter is None:
            return None
        scatter = interpolated(self.scatter[runs].mean(0), frames.orbit, *frames.haze_places)
        return scatter if self.missed is None else scatter * (1 + self.missed.at(*frames.haze_places))
