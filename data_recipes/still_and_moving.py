"""How often motion is invented, and how often it is missed: seeded still and moving scans with the defaults."""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from rtk_dynamic import reconstruct
from rtk_dynamic.phantoms.trials import trial

INVENTED = 1.0  # mm of travel
FOLLOWED = 0.5  # of the error without correction


class Outcome(NamedTuple):
    verdict: str
    figure: float  # the travel in mm of a still scan, or the error that is left of a moving one
    offset: tuple[float, float]  # true and corrected, in mm
    tilt: tuple[float, float]  # likewise, in degrees


def run(seed: int, moving: bool) -> Outcome:
    case = trial(seed, moving)
    result = reconstruct(case.scan, spacing=8, threads=1)
    fitted, true = result.metrics["alignment"], case.geometry_errors
    outcome = Outcome(
        result.metrics["verdict"]["motion"],
        case.error_left(result.motion) if moving else case.travel(result.motion),
        (true["offset"], fitted["offset_mm"]["corrected"]),
        (true["tilt"], fitted["tilt_degrees"]["corrected"]),
    )
    figures = " ".join(f"{value:.2f}" for value in (outcome.figure, *outcome.offset, *outcome.tilt))
    print(seed, outcome.verdict, figures, *result.motion.names, f"({case.description})", flush=True)
    return outcome


def summary(still: list[Outcome], moving: list[Outcome]) -> None:
    for name, outcomes in (("still", still), ("moving", moving)):
        print(f"{name}: {dict(Counter(each.verdict for each in outcomes))}")
    print("still, but moves without a warning:", sum(e.figure > INVENTED and e.verdict == "found" for e in still))
    print("still, but moves with one:", sum(e.figure > INVENTED and e.verdict == "doubtful" for e in still))
    left = np.array([each.figure for each in moving])
    print(f"followed: {np.sum(left < FOLLOWED)}; error left: median {np.median(left):.2f}, worst {left.max():.2f}")
    print("better than no correction:", np.sum(left < 1))
    for name in ("offset", "tilt"):
        true, corrected = np.array([getattr(each, name) for each in still + moving]).T
        wrong, changed = true != 0, corrected != 0
        error = np.sqrt(np.mean((corrected - true)[wrong & changed] ** 2))
        print(
            f"{name}: {np.sum(wrong & changed)} of {wrong.sum()} wrong ones corrected, to {error:.2f} RMS; "
            f"{np.sum(changed & ~wrong)} of {np.sum(~wrong)} right ones changed"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=2000, help="the defaults were chosen with lower seeds in view")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    with ProcessPoolExecutor(options.processes) as pool:
        summary(*(list(pool.map(run, seeds, [moving] * len(seeds))) for moving in (False, True)))
