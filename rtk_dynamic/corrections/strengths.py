"""The numbers that differ from one imager to the next, and what is believed of each before a scan is seen."""

from typing import NamedTuple

from rtk_dynamic.core.beam import Beam
from rtk_dynamic.core.imager import Imager

Strengths = dict[str, float]


class Value(NamedTuple):
    """A number of the model, and whether it was "stated", "assumed", "fitted", or found "absent"."""

    value: float | list[float]
    source: str
    deviation: float | None = None


class Prior(NamedTuple):
    """A strength is `usual` ± `deviation` where its `effect` is present, and 0 where it is not."""

    effect: str
    usual: float
    deviation: float
    least: float
    most: float


GLARE, LAG = ("glare_near", "glare_middle", "glare_far"), ("lag_fast", "lag_middle", "lag_slow")

# The usual values rest on the figures that are named. Their split into parts, the deviations and the bounds are chosen.
PRIORS = {
    # ln of the signal in air over the flood field, in the first frame.
    "gain": Prior("output", 0.0, 0.03, -1, 1),
    # Factors on the transported scatter: overall, and at the panel's sides and ends over its middle.
    "scatter": Prior("scatter", 1.0, 0.15, 0, 3),
    "scatter_across": Prior("scatter", 0.0, 0.1, -0.5, 0.5),
    "scatter_along": Prior("scatter", 0.0, 0.05, -0.5, 0.5),
    # A factor on the spectrum's effect. Unbounded, it would stand in for the errors of the bow tie and the scatter.
    "hardening": Prior("hardening", 1.0, 0.02, 0.9, 1.1),
    # Fractions of the signal. 8 to 10% lies in the tails (Poludniowski et al. 2011).
    "glare_near": Prior("glare", 0.04, 0.025, 0, 0.15),
    "glare_middle": Prior("glare", 0.03, 0.025, 0, 0.15),
    "glare_far": Prior("glare", 0.01, 0.015, 0, 0.15),
    # Fractions of the signal, which make 2.2% in the next frame; XVI's own settings say 2.5%.
    "lag_fast": Prior("lag", 0.03, 0.015, 0, 0.15),
    "lag_middle": Prior("lag", 0.03, 0.02, 0, 0.15),
    "lag_slow": Prior("lag", 0.01, 0.015, 0, 0.15),
    # ln of the warm panel's gain over the cold one's; the citrus project saw 6.7%.
    "warming": Prior("warming", 0.03, 0.04, -0.2, 0.3),
}
BEHIND_A_GRID = Prior("scatter", 0.35, 0.2, 0, 3)  # chosen; the grid itself is not modelled

# As `Imager` and the record name them.
GROUPS = {"glare": GLARE, "lag": LAG} | {name: (name,) for name in PRIORS if name not in (*GLARE, *LAG)}


def beliefs(effects: tuple[str, ...], beam: Beam, imager: Imager, air: float) -> tuple[Strengths, dict[str, Prior]]:
    """The strengths to start from, and the priors of those that are fitted. `air` is the line integral seen in air."""
    priors = PRIORS | {"gain": PRIORS["gain"]._replace(usual=-air, least=-air - 1, most=1 - air)}
    if beam.anti_scatter_grid:
        priors["scatter"] = BEHIND_A_GRID
    strengths = dict.fromkeys(PRIORS, 0.0) | {"gain": -air}
    priors = {name: prior for name, prior in priors.items() if prior.effect in effects}
    strengths |= {name: prior.usual for name, prior in priors.items()}
    for group, names in GROUPS.items():
        if names[0] in priors and (stated := getattr(imager, group, None)) is not None:
            strengths |= dict(zip(names, stated if len(names) > 1 else [stated], strict=True))
            priors = {name: prior for name, prior in priors.items() if name not in names}
    return strengths, priors


def when_absent(prior: Prior) -> Prior:
    """The belief in an effect that is probably not there, but may be as strong as usual."""
    if prior.effect == "output":
        return prior
    return prior._replace(usual=0.0, deviation=max(prior.deviation, prior.usual / 2), least=min(prior.least, 0))


def without_haze(prior: Prior) -> Prior:
    """The belief in frames that hold neither scatter nor glare, whatever else they may show."""
    absent = when_absent(prior)
    return absent._replace(deviation=absent.deviation / 1000) if prior.effect in ("scatter", "glare") else absent
