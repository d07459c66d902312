"""Where a panel was saturated: finding it in a stack, a first guess for those rays, and when to warn."""

from dataclasses import replace

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.beam import Beam
from rtk_dynamic.core.orbit import pixel_size
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.corrections.defects import count_near, sample_frames
from rtk_dynamic.corrections.saturation import fade_to_air, saturated_rays

# These are reasoned as each says, and were not tuned.
LEAST_FRACTION = 1e-3  # of the pixels; fewer may be hot ones
PILE = 4  # a smooth peak that is rounded to whole counts gives its top level at most 2.4 times the pixels of the next
AIR = 0.02  # a plateau at a line integral below this is air itself
THICK = 1.6  # the line integral of 8 cm of water, or of a slim chest through its lung
MOST = 0.6  # a larger fraction of the panel is more than the air beside a patient
THIN = 0.5  # 2.5 cm of water: below this limit little of a patient is lost, however much of the panel saturates


def measured_by(beam: Beam, scan: Scan, counts: Array | None = None) -> Scan:
    """The scan with that beam, and with a first guess in its saturated rays. Their limit is found unless it is stated.

    `counts` are needed after a flat field, which gives each pixel a limit of its own. The beam then states the
    largest, and the scan gets the mask `saturated`.
    """
    integrals, limit, marked = scan.projections, beam.saturation, scan.saturated
    samples = sample_frames(len(scan))
    if limit is None and counts is None:
        limit = _plateau(integrals[samples])
    elif limit is None and counts is not None and (top := top_count(counts[samples])) is not None:
        marked = counts >= top
        limit = float(integrals.max(where=marked, initial=0))
    if limit is None or limit < AIR:
        return replace(scan, beam=beam)

    guessed, count = integrals.copy(), 0
    pitch = max(float(pixel_size(scan.geometry).mean()), 1e-6)
    for view, frame in enumerate(guessed):
        clipped = saturated_rays(frame, limit, None if marked is None else marked[view])
        fade_to_air(frame, clipped, limit, pitch)
        np.minimum(frame, integrals[view], out=frame)
        count += int(np.count_nonzero(clipped))
    fraction = count / guessed.size
    return replace(
        scan,
        projections=guessed,
        beam=replace(beam, saturation=limit),
        saturated=marked,
        warnings=(*scan.warnings, *saturation_warnings(fraction, limit)),
        facts={**scan.facts, "saturated_percent": round(100 * fraction, 2)},
    )


def top_count(samples: Array) -> float | None:
    """The count at which frames [frame, row, column] saturate, if they do."""
    lowest = _plateau(-np.nan_to_num(samples.astype(np.float32), posinf=0))
    return None if lowest is None else -lowest


def saturation_warnings(fraction: float, limit: float) -> list[str]:
    """Air saturates in ordinary scans. It deserves a warning only where much of a patient does too."""
    thick_parts_lost = fraction > LEAST_FRACTION and limit > THICK
    most_rays_lost = fraction > MOST and limit > THIN
    if not (thick_parts_lost or most_rays_lost):
        return []
    lost = f"{100 * fraction:.1f}% of the pixels are saturated, and all line integrals below {limit:.2f} are lost"
    return [f"{lost}; thin parts of the patient are unreliable. If I0 is right, the exposure was too high"]


def _plateau(samples: Array) -> float | None:
    """The lowest level of frames [frame, row, column], if values pile up on it over whole areas."""
    level = np.quantile(samples, LEAST_FRACTION, method="lower")
    flat = samples == level
    following = samples.min(where=samples > level, initial=np.inf)
    piled = np.count_nonzero(flat) > PILE * np.count_nonzero(samples == following)
    areas = any((count_near(frame) == 9).any() for frame in flat)
    return float(level) if piled and areas and not flat.all() else None
