"""How near a result comes to the truth of a simulated scan."""

from typing import NamedTuple

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.pipeline.result import Result

from .trials import Trial

EXACT = 1e-4  # mm: above the rounding of positions in float32


class Score(NamedTuple):
    """Errors are mean distances in mm over the frames and the landmarks.

    Attributes:
        uncorrected: The path error of no motion.
        path: The error of each landmark's path about its own mean.
        track: The error when the landmarks are given in the frame in which they are nearest to their means.
        range: The error of the diagonal of the box around each path.
        covered: The share of the coordinates of `track` within two stated deviations.
        stated: The stated RMS error of `track` over the actual one. Like `covered`, it is NaN if the result states
            none or makes no error.
        verdict: "found", "doubtful" or "none".
        offset: The panel's, in mm: (true, corrected).
        tilt: Likewise, in degrees.
    """

    uncorrected: float
    path: float
    track: float
    range: float
    covered: float
    stated: float
    verdict: str
    offset: tuple[float, float]
    tilt: tuple[float, float]


def score(trial: Trial, result: Result) -> Score:
    truth = trial.tracks
    paths = truth - truth.mean(0)
    middle = int(np.linalg.norm(paths, axis=2).mean(1).argmin())
    found = result.motion.track(truth[middle], middle)
    # In the middle frame itself there is neither an error nor a deviation.
    errors, covered, stated = np.delete(found - truth, middle, 0), np.nan, np.nan
    if result.uncertainty is not None and np.abs(errors).max() > EXACT:
        deviations = np.delete(result.track_uncertainty(truth[middle], middle), middle, 0)
        covered = float(np.mean(np.abs(errors) <= 2 * deviations))
        stated = float(np.linalg.norm(deviations) / np.linalg.norm(errors))
    true_range, found_range = (np.linalg.norm(np.ptp(each, axis=0), axis=1) for each in (truth, found))
    alignment = result.metrics.get("alignment", {})
    offset, tilt = (float(alignment.get(name, {}).get("corrected", 0)) for name in ("offset_mm", "tilt_degrees"))
    return Score(
        uncorrected=_mean_length(paths),
        path=_mean_length(found - found.mean(0) - paths),
        track=_mean_length(errors),
        range=float(np.abs(found_range - true_range).mean()),
        covered=covered,
        stated=stated,
        verdict=result.metrics["verdict"]["motion"],
        offset=(trial.geometry_errors["offset"], offset),
        tilt=(trial.geometry_errors["tilt"], tilt),
    )


def _mean_length(vectors: Array) -> float:
    return float(np.linalg.norm(vectors, axis=-1).mean())
