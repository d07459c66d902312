"""The options of the preset thorax."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.pipeline.options import (
    Align,
    Choice,
    Count,
    FinalSolver,
    Functions,
    Image,
    Length,
    Options,
    Series,
    Switch,
    Tetrahedra,
    TimeFunctions,
    Weight,
)

from .spaces import SPACES

if TYPE_CHECKING:
    from rtk_dynamic.core.arrays import Array
    from rtk_dynamic.core.grid import Grid
    from rtk_dynamic.motion.bases.tetrahedra import Mesh

HEART = "heart"
RELAXED = ("breathing", "second", "third", HEART, "fourth", "fifth")  # the relaxed modes, as they are tried
TOTAL_VARIATION = 0.02  # tuned on the thorax cases of docs/accuracy.md


@dataclass(frozen=True, eq=False)
class ThoraxOptions(Options):
    space: Annotated[
        str | None, Choice("the basis in space", of=SPACES, otherwise="sliding; with a mesh, tetrahedra")
    ] = None
    element: Annotated[
        float | None,
        Length("mm between the nodes of splines and hexahedra", otherwise="32 for a patient", argument="size"),
    ] = None
    nodes: Annotated[int, Count("about how many nodes the tetrahedra get", least=8)] = 600
    still_wall: Annotated[bool, Switch("nothing outside the pleura moves", argument="still")] = False
    bending: Annotated[
        float | None,
        Length(
            "mm below which bending counts for more than stretching",
            zero=True,
            otherwise="2.5 elements of cubic splines; else 0",
        ),
    ] = None
    mask: Annotated[
        "tuple[Array, Grid] | None",
        Image(
            "an image that is not 0 in what slides",
            otherwise="the lungs and all below them",
            labels=True,
            argument="mask",
        ),
    ] = None
    mesh: Annotated["Mesh | None", Tetrahedra("your own tetrahedra for what slides", argument="mesh")] = None
    space_functions: Annotated[
        "Sequence[Callable[[Array], Array]]",
        Functions("your own DVFs as functions of points in mm; they replace the basis", argument="functions"),
    ] = ()
    signal: Annotated[
        "Array | None",
        Series("the breathing signal to start from", otherwise="from the projections", argument="signal"),
    ] = None
    time_functions: Annotated[
        "Sequence[str | Array]",
        TimeFunctions("further, fixed functions of time, such as linear,sine", argument="functions"),
    ] = ()
    relaxed_modes: Annotated[
        int | None,
        Count("the most modes whose amplitude is free in every view", most=len(RELAXED), otherwise="4; 2 if fast"),
    ] = None
    regularisation: Annotated[
        float, Weight("a factor on the priors of the search; more gives a smoother, smaller motion", zero=False)
    ] = 1.0
    density: Annotated[bool, Switch("lung loses density as it inflates", argument="changes")] = True
    misfit: Annotated[
        str, Choice("least squares of the high-passed residual, or the paper's", of=("filtered", "plain"))
    ] = "filtered"
    reference: Annotated[
        "tuple[Array, Grid] | None",
        Image("a known volume, per mm or in HU; only its motion is sought", argument="volume"),
    ] = None
    total_variation: Annotated[
        float | None,
        Weight(
            "the final volume's smoothing, as a fraction of soft tissue's attenuation",
            otherwise=f"{TOTAL_VARIATION} for sart, else 0",
        ),
    ] = None
    bulk_shift: Annotated[bool, Switch("the whole patient may shift, beside breathing", argument="shifts")] = True
    align: Align = True
    method: FinalSolver = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mesh is not None and self.space_name != "tetrahedra":
            raise InputError(f"with a mesh, space must be tetrahedra, not {self.space!r}")
        if (self.mask is not None or self.still_wall) and not self.slides:
            sliding = " or ".join(name for name, space in SPACES.items() if space.inside)
            raise InputError(f"mask and still_wall need a basis that slides: the space {sliding}")

    @property
    def space_name(self) -> str:
        return self.space or ("sliding" if self.mesh is None else "tetrahedra")

    @property
    def shifts(self) -> bool:
        """Not against a known volume, where "constant" is the shift, nor where the user has limited the motion."""
        return self.bulk_shift and not (self.reference or self.space_functions or self.still_wall)

    @property
    def slides(self) -> bool:
        return SPACES[self.space_name].inside is not None and not self.space_functions
