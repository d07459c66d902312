"""Which way the head lies, as the lungs and their breathing show it."""

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import covering, resample
from rtk_dynamic.core.orientation import IEC_AXES, rtk_to_lps
from rtk_dynamic.reconstruction.metrics import soft_tissue

from .result import Result

# All are chosen with simulated chests in view, and not tuned.
SPACING = 8.0  # mm
DENSEST_LUNG = 0.55  # of soft tissue's attenuation
LEAST_LUNG = 3e5  # mm³; less may be gas in the bowel
CLEAR = 0.35  # the mean of the two signs, which run from −1 to 1, must be this far from 0
NEUTRAL = 0.15  # a weaker sign contradicts nothing; the diaphragm may lie outside the field of view


def expected_head(result: Result) -> Array:
    """Where the head lies [xyz] by the result's axes, or else by IEC 61217 for a patient head first."""
    axes = rtk_to_lps("HFS", IEC_AXES) if result.patient_axes is None else result.patient_axes
    return axes[2]


def seen_head(result: Result) -> Array | None:
    """`expected_head` or its opposite, if two signs agree on it.

    The lungs move more the nearer they are to the diaphragm. And where their border moves most, which is the
    diaphragm, the lung lies towards the head and the dense liver towards the feet.
    """
    if not _breathes(result):
        return None
    head = expected_head(result)
    axis = int(np.abs(head).argmax())
    grid = covering(result.grid.bounds, np.maximum(result.grid.spacing, SPACING))
    smooth = ndimage.gaussian_filter(resample(result.volume, result.grid, grid), 0.7)
    mode = resample(result.motion.modes[0, axis], result.motion.control_grid, grid)
    volume, stroke = (np.moveaxis(values, 2 - axis, 0) for values in (smooth, np.abs(mode)))
    dense = volume > DENSEST_LUNG * soft_tissue(volume)
    lungs = _enclosed(dense)
    heights = np.nonzero(lungs)[0]
    if len(heights) * np.prod(grid.spacing) < LEAST_LUNG or not (np.ptp(heights) and np.ptp(stroke[lungs])):
        return None
    by_breathing = -np.corrcoef(heights, stroke[lungs])[0, 1]
    on_dense = np.square(stroke[1:][lungs[1:] & dense[:-1]]).sum()
    under_dense = np.square(stroke[:-1][lungs[:-1] & dense[1:]]).sum()
    by_anatomy = (on_dense - under_dense) / max(on_dense + under_dense, 1e-30)
    verdict = (by_breathing + by_anatomy) / 2
    if abs(verdict) < CLEAR or min(by_breathing * np.sign(verdict), by_anatomy * np.sign(verdict)) < -NEUTRAL:
        return None
    return head * np.sign(verdict * head[axis])


def is_stated(result: Result) -> bool:
    """Whether the scanner's files or the user told which way the head lies."""
    return result.patient_axes is not None and result.metrics.get("scan", {}).get("orientation") == "stated"


def orientation_warnings(result: Result) -> list[str]:
    expected, seen = expected_head(result), seen_head(result)
    if seen is None and result.patient_axes is None and _breathes(result):
        return [
            "Neither the files nor the lungs show which way the head lies. It is taken to be towards +y; if it is not, "
            "inhale and exhale are exchanged. --patient-position and --scanner-axes tell it."
        ]
    if seen is None or seen @ expected > 0:
        return []
    axis = int(np.abs(seen).argmax())
    found = f"The lungs and their breathing show the head towards {'+' if seen[axis] > 0 else '-'}{'xyz'[axis]}"
    cause = "so the patient seems upside down" if result.frame_of_reference == "lps" else "against what was expected"
    phases = "Inhale and exhale may be exchanged" if is_stated(result) else "Inhale and exhale follow the lungs"
    return [f"{found}, {cause}. {phases}. Check --patient-position and --scanner-axes."]


def _breathes(result: Result) -> bool:
    return result.motion.names[:1] == ("breathing",)


def _enclosed(dense: Array) -> Array:
    """The light voxels [slice, row, column] that have dense ones on at least three sides within their slice.

    Three, since the field of view may cut off the chest wall.
    """
    sides = np.zeros(dense.shape, int)
    for axis in (1, 2):
        sides += np.logical_or.accumulate(dense, axis)
        sides += np.flip(np.logical_or.accumulate(np.flip(dense, axis), axis), axis)
    return ~dense & (sides >= 3)
