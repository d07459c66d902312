"""The geometry's errors as a result stores them, and in words."""

from dataclasses import replace
from typing import TypedDict

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.panel_alignment import Misalignment, realigned
from rtk_dynamic.core.scan import Scan

SUSPECT = 2.5  # standard errors, beyond which an error that was not corrected is still named
LEAST_SUSPECT = 0.7  # mm; scatter that was left in passes for a smaller offset


class Fitted(TypedDict):
    measured: float
    errors: float
    corrected: float


Alignment = dict[str, Fitted]  # by the names of `Misalignment`


def alignment_from(measured: Array, errors: Array, corrected: Array) -> Alignment:
    rows = np.round([measured, errors, corrected], 3).T.tolist()
    return {
        name: Fitted(measured=value, errors=error, corrected=kept)
        for name, (value, error, kept) in zip(Misalignment._fields, rows, strict=True)
    }


def corrected_by(alignment: Alignment | None) -> Misalignment:
    return Misalignment(**{name: fitted["corrected"] for name, fitted in (alignment or {}).items()})


def aligned(scan: Scan, alignment: Alignment | None) -> Scan:
    errors = corrected_by(alignment)
    return replace(scan, geometry=realigned(scan.geometry, errors)) if any(errors) else scan


def alignment_warnings(alignment: Alignment | None, explained: bool) -> list[str]:
    """What was corrected; and what may be wrong, unless a motion has `explained` why the views disagree."""
    offset, tilt, step, *sag = corrected_by(alignment)
    words = {
        f"the panel's offset is wrong by {offset:+.1f} mm": offset,
        f"the panel's in-plane angle is wrong by {tilt:+.2f}°": tilt,
        f"the step between the angles is wrong by {step:+.1f}%": step,
        f"the gantry sags by {np.linalg.norm(sag) / np.sqrt(2):.1f} mm RMS at the panel": any(sag),
    }
    warnings = []
    if wrong := " and ".join(text for text, value in words.items() if value):
        warnings.append(
            f"The views disagree with the geometry: {wrong}. That was added to it; "
            "have the scanner's calibration checked."
        )
    if alignment and not explained and not offset:
        measured, error = alignment["offset_mm"]["measured"], alignment["offset_mm"]["errors"]
        if abs(measured) > max(SUSPECT * error, LEAST_SUSPECT):
            warnings.append(
                f"The panel's offset may be wrong by {measured:+.1f} ± {error:.1f} mm, or the patient shifted "
                "sideways. That is too unsure to be corrected; have the scanner's calibration checked."
            )
    return warnings
