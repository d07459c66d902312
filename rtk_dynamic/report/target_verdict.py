"""Where a target lies and whether it stays inside its margin, in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtk_dynamic.analysis.target import Target

COUCH = {"as_set_up": "as the patient is set up", "on_bone": "matched on bone", "on_target": "matched on the target"}
SIDES = {
    "lps": (("right", "left"), ("anterior", "posterior"), ("inferior", "superior")),
    "rtk": tuple((f"along −{axis}", f"along +{axis}") for axis in "xyz"),
}
AXES = {"lps": ("left–right", "front–back", "head–foot"), "rtk": ("along x", "along y", "along z")}


@dataclass(frozen=True)
class TargetVerdict:
    """`leaves` is whether the target is ever outside its margin, wherever the couch is."""

    headline: str
    text: str
    leaves: bool


def verdict_on_target(target: Target) -> TargetVerdict:
    margin = _margin(target)
    if margin is None:
        travel = np.linalg.norm(np.ptp(target.centres, axis=0))
        sentences = [*_position(target), _range(target), "No planned margin around it is known."]
        return TargetVerdict(f"{target.name} travels {travel:.1f} mm.", " ".join(sentences), False)
    inside = target.statistics["inside"][margin]
    first, *others = (couch for couch in COUCH if couch in inside)
    headline = f"{COUCH[first].capitalize()}, {target.name} {_stay(inside[first], margin)}."
    sentences = [f"{COUCH[couch].capitalize()}, it {_stay(inside[couch], margin)}." for couch in others]
    leaves = any(figures["time_share"] < 1 for figures in inside.values())
    return TargetVerdict(headline, " ".join([*sentences, *_position(target), _range(target)]), leaves)


def _margin(target: Target) -> str | None:
    """The tightest margin that is named as a PTV, or else the widest. The table has them all."""
    known = [name for name in target.margins if name in target.statistics.get("inside", {})]
    by_size = sorted(known, key=lambda name: target.margins[name].sum())
    return next((name for name in by_size if "ptv" in name.lower()), by_size[-1] if by_size else None)


def _stay(inside: dict[str, float], margin: str) -> str:
    if inside["time_share"] == 1:
        return f"stays inside {margin}"
    share = max(1 - inside["time_share"], 0.01)  # a brief exit must not read as none
    return f"reaches out of {margin} for {share:.0%} of the time, by up to {inside['overshoot_mm']:.1f} mm"


def _position(target: Target) -> Iterator[str]:
    figures, sides = target.statistics, SIDES[target.frame_of_reference]
    if couch := figures.get("couch_shift_mm"):
        offset, origin = np.negative(couch), "its planned place"
    elif mean := figures.get("mean_position_mm"):
        offset, origin = np.array(mean), "the isocentre"
    else:
        return
    parts = [f"{abs(length):.1f} mm {side[int(length > 0)]}" for length, side in zip(offset, sides, strict=True)]
    yield f"From {origin}, its mean position is {_listed(parts)}."


def _range(target: Target) -> str:
    ranges = zip(np.ptp(target.centres, axis=0), AXES[target.frame_of_reference], strict=True)
    return f"It moves by {_listed([f'{length:.1f} mm {axis}' for length, axis in ranges])}."


def _listed(parts: list[str]) -> str:
    return f"{', '.join(parts[:-1])} and {parts[-1]}"
