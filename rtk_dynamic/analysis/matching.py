"""A planning CT matched to a scan: first its bones, rigidly, and then its target, by a shift.

Both are in Hounsfield units and in LPS, the scan about its isocentre. Matrices take the plan's points to the scan's.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rtk_dynamic.anatomy.masks import filled
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid, averaged, covering, resample

from .registration import Picture, compared, correlation, correlation_peaks, registered
from .rigid import mapped, mapped_box, rigid, rotation_degrees, widened
from .structures import Structure, holds, placed_level, sampled

# The constants are chosen with simulated chests in view; docs/target.md has what right and wrong matches score.
SET_UP_REACH, MOST_ROTATION = 60.0, 12.0  # mm along each axis, and degrees
TARGET_REACH, _USUAL_BASELINE = 25.0, 15.0  # mm from where the bones put it
LEAST_BONE_CORRELATION, SURE_BONE_CORRELATION = 0.5, 0.65
LEAST_TARGET_CORRELATION, SURE_TARGET_CORRELATION = 0.7, 0.85
_RIVAL = 0.05  # a place whose correlation is within this of the best may as well be the target
_COARSE, _FINE = 6.0, 2.0  # mm; the voxels on which the body is matched, and the bones
_BONE, _TISSUE, _DENSEST = 180, -100, 1200  # HU; metal is cut off at the last
_LEAST_BONE = 20e3  # mm³, with its surroundings: about one vertebra
_RIM = 5.0  # mm around the target that are matched with it
_CLEAR_CONTRAST, _LEAST_KEPT = 100.0, 0.35  # of a target that stands out by more HU, the scan must show this share
_LEAST_CONTRAST = 15.0  # HU; the standard deviation of a target with its rim


class Match(NamedTuple):
    matrix: Array
    correlation: float
    warnings: list[str]


def match_bones(ct: Picture, scan: Picture, isocentre: Array, travel: Array) -> Match:
    """`travel` [z, y, x] is how far the scan's voxels move in mm. Bones that breathe say little of the set-up."""
    start = _match_body(ct, scan, isocentre)
    seen = np.clip(widened(mapped_box(np.linalg.inv(start), scan.grid.bounds), 10), *ct.grid.bounds)
    ct = _regridded(ct, covering(seen, _FINE))
    bones = ndimage.binary_dilation(ct.values > _BONE, iterations=2) & _in_body(ct) & ct.valid
    there = mapped(start, ct.grid.points()[bones])
    shown = holds(scan.grid, there) & (sampled(scan.valid.astype(np.float32), scan.grid, there) > 0.5)
    if shown.sum() * _FINE**3 < _LEAST_BONE:
        raise InputError("the bones could not be matched: the scan shows too few of those in the planning CT")
    moves = sampled(travel, scan.grid, there)
    bones[bones] = shown & (moves <= max(np.median(moves[shown]), 0.5))
    scan = _regridded(scan, covering(scan.grid.bounds, _FINE))

    matrix, blur = start, max(_FINE, *scan.grid.spacing)
    for width in (2 * blur, 0.6 * blur):
        fixed, moving = _detail(ct, width)._replace(valid=bones), _detail(scan, width)
        matrix = registered(fixed, moving, matrix, turning=True)
    score = correlation(*compared(fixed, moving, matrix)[1:])
    if score < LEAST_BONE_CORRELATION or np.abs(rotation_degrees(matrix)).max() > MOST_ROTATION:
        raise _no_bone_match(
            f"their correlation is {score:.2f}" if score < LEAST_BONE_CORRELATION else "they are turned"
        )
    doubt = f"The bones match poorly, with a correlation of {score:.2f}. Check that the plan is this patient's."
    return Match(matrix, score, [doubt] if score < SURE_BONE_CORRELATION else [])


def _no_bone_match(cause: str) -> InputError:
    return InputError(
        f"the plan's bones do not match the scan's ({cause}), so no shift is given: the plan may be another patient's, "
        f"the patient position or the isocentre wrong, or the set-up off by more than {SET_UP_REACH:g} mm"
    )


def _match_body(ct: Picture, scan: Picture, isocentre: Array) -> Array:
    """All of the anatomy, coarsely. Bones alone could lock on to the next vertebra."""
    near = widened(scan.grid.bounds + isocentre, SET_UP_REACH)
    if (near[0] >= ct.grid.bounds[1]).any() or (near[1] <= ct.grid.bounds[0]).any():
        raise InputError("the isocentre lies far outside the planning CT")
    ct = _regridded(ct, covering(np.clip(near, *ct.grid.bounds), _COARSE))
    fixed = _detail(ct._replace(grid=Grid(ct.grid.size, _COARSE, ct.grid.origin - isocentre)), _COARSE, -1000)
    moving = _detail(_regridded(scan, covering(scan.grid.bounds, _COARSE)), _COARSE, -1000)
    fixed = fixed._replace(valid=fixed.valid & ndimage.binary_dilation(_in_body(ct)))
    peaks = correlation_peaks(fixed, moving, SET_UP_REACH, 0.4) if fixed.valid.any() and moving.valid.any() else []
    if not peaks:
        raise _no_bone_match("not even the bodies are alike")
    return registered(fixed, moving, rigid(shift=peaks[0].shift), turning=True) @ rigid(shift=-isocentre)


def match_target(ct: Picture, scan: Picture, structure: Structure, bone_match: Array, spacing: float) -> Match:
    """The structure and its rim, without bone, on voxels of `spacing` mm."""
    grid = covering(widened(mapped_box(bone_match, structure.bounds), _RIM + 2 * spacing), spacing)
    planned = mapped(np.linalg.inv(bone_match), grid.points())
    values, level = sampled(ct.values, ct.grid, planned), placed_level(structure, bone_match, grid)
    # Ribs do not follow a tumour. Whatever is dense within the structure, such as a marker, does.
    ribs = ndimage.binary_dilation((values > _BONE) & (level > 2), iterations=round(3 / spacing) or 1) & (level > 0)
    region = (level < _RIM) & ~ribs & holds(ct.grid, planned)
    blur = max(scan.grid.spacing) / 2
    fixed = Picture(ndimage.gaussian_filter(values.clip(-1000, _DENSEST), blur / spacing), region, grid)
    if not region.any() or fixed.values[region].std() < _LEAST_CONTRAST:
        raise _no_target_match("the planning CT shows no contrast there")
    if holds(scan.grid, grid.points()[region]).mean() < 0.7:
        raise InputError("the structure lies outside the volume, or at its very edge")
    wide = covering(widened(grid.bounds, spacing * np.ceil(TARGET_REACH / spacing + 2)), spacing)
    shown = resample(scan.values, scan.grid, wide).clip(-1000, _DENSEST)
    moving = Picture(ndimage.gaussian_filter(shown, blur / spacing / 2), holds(scan.grid, wide.points()), wide)

    if not (places := _likely_places(fixed, moving)):
        raise _no_target_match(f"nothing within {TARGET_REACH:g} mm is like it")
    (score, shift), *rivals = places
    if score < LEAST_TARGET_CORRELATION:
        raise _no_target_match(f"the best correlation within {TARGET_REACH:g} mm is {score:.2f}")
    for rival_score, rival in rivals:
        if (apart := np.linalg.norm(rival[:3, 3] - shift[:3, 3])) > _RIM and rival_score > score - _RIVAL:
            raise _no_target_match(f"two places {apart:.0f} mm apart fit about equally well")
    # The chest wall or the diaphragm in the rim may correlate well by itself.
    points, *pair = compared(fixed, moving, shift)
    within = sampled(level, grid, points) < 0
    expected, seen = (_standing_out(one, within) for one in pair)
    if abs(expected) > _CLEAR_CONTRAST and seen / expected < _LEAST_KEPT:
        raise _no_target_match(f"it stands out from its rim by {seen:.0f} HU, and in the plan by {expected:.0f} HU")
    doubts = []
    if score < SURE_TARGET_CORRELATION:
        doubts.append(f"The target matches poorly, with a correlation of {score:.2f}. Check its contour on the volume.")
    if (distance := np.linalg.norm(shift[:3, 3])) > _USUAL_BASELINE:
        doubts.append(f"The target was found {distance:.0f} mm from where the bones put it. Check that it is the same.")
    return Match(shift @ bone_match, score, doubts)


def _standing_out(values: Array, within: Array) -> float:
    return float(values[within].mean() - values[~within].mean()) if 0 < within.sum() < len(within) else 0.0


def _likely_places(fixed: Picture, moving: Picture) -> list[tuple[float, Array]]:
    """Correlations and their shifts as 4 × 4 matrices, best first: a coarse search's three best peaks, refined."""
    spacing = 2 * fixed.grid.spacing[0]
    coarse = (_regridded(picture, covering(picture.grid.bounds, spacing)) for picture in (fixed, moving))
    peaks = correlation_peaks(next(coarse), next(coarse), TARGET_REACH, 0.7)
    peaks = [peak for peak in peaks if np.linalg.norm(peak.shift) <= TARGET_REACH + spacing]
    starts = [peak.shift for peak in peaks[:3] if peak.correlation > peaks[0].correlation - 3 * _RIVAL]
    shifts = [registered(fixed, moving, rigid(shift=start), turning=False) for start in starts]
    places = [(correlation(*compared(fixed, moving, shift)[1:]), shift) for shift in shifts]
    return sorted((p for p in places if np.linalg.norm(p[1][:3, 3]) <= TARGET_REACH), key=lambda place: -place[0])


def _no_target_match(cause: str) -> InputError:
    return InputError(
        f"the target was not found in the scan ({cause}), so no shift is given; --bone-only places it by the bones"
    )


def _regridded(picture: Picture, grid: Grid) -> Picture:
    """Means over coarser voxels, and interpolation on finer ones."""
    if min(grid.spacing) < 1.5 * min(picture.grid.spacing):
        valid = resample(picture.valid.astype(np.float32), picture.grid, grid) > 0.5
        return Picture(resample(picture.values, picture.grid, grid), valid, grid)
    weights = averaged(picture.valid.astype(np.float32), picture.grid, grid)
    sums = averaged((picture.values + 1000) * picture.valid, picture.grid, grid)
    return Picture(sums / np.maximum(weights, 1e-6) - 1000, weights > 0.5, grid)


def _detail(picture: Picture, width: float, lowest: float = _TISSUE) -> Picture:
    """What is between `width` mm and a few times that in size, and so free of noise and of a cone beam's shading."""
    values, valid = picture.values.clip(lowest, _DENSEST), picture.valid.astype(np.float32)

    def blurred(mm: float) -> Array:
        sigma = mm / picture.grid.spacing[0]
        sums, weights = (ndimage.gaussian_filter(part, sigma, truncate=2.5) for part in (values * valid, valid))
        return sums / np.maximum(weights, 1e-6)

    return picture._replace(values=blurred(width) - blurred(max(4 * width, 8)))


def _in_body(ct: Picture) -> Array:
    """The patient with the lungs, but without a couch, which differs between the CT and the treatment room."""
    cross = ndimage.generate_binary_structure(2, 1)[None]
    solid = ndimage.binary_opening(ct.values > -400, cross, iterations=max(round(6 / ct.grid.spacing[0]), 1))
    return filled(solid, axis=2)
