"""A plan's target, found in a result and followed through its frames."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid, aligned, covering, resample
from rtk_dynamic.core.names import chosen_name
from rtk_dynamic.core.orientation import PATIENT_POSITIONS, rtk_to_lps
from rtk_dynamic.core.threads import using_threads
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.pipeline.result import Result

from .belonging import plan_code
from .following import check_result, filling, fine_spacing, followed, sweep, swept_grid
from .hounsfield import estimate_water, hounsfield, known_water
from .margins import distance_maps, surrounding, time_inside
from .matching import Match, match_bones, match_target
from .path_statistics import time_shares
from .plan import Plan
from .registration import Picture
from .rigid import box_around, mapped, mapped_box, rigid, rotation_degrees, widened
from .structures import Structure, moved_to, placed_level
from .target import Target

_CLOSE = 30.0  # mm; a structure that ends this near the target on all sides is a margin, and not an organ
_SOURCE_DISTANCE = 1000.0  # mm, as on a linac; it says how the cone narrows the field of view
_PLACEMENT_SD = 0.15  # of the larger voxel, plan's or scan's, along each axis; chosen


@using_threads(None)
def locate_target(
    result: Result, plan: Plan, structure: str | None = None, *, inside: Sequence[str] = (), bone_only: bool = False
) -> Target:
    """Match a plan's bones to a result, then its target, and follow that through all frames.

    It needs the extra `dicom`. A match that fails raises `InputError`, so it never passes for a shift.

    Args:
        result: The result.
        plan: What `read_plan` gave.
        structure: The name of the target, such as "GTV". A plan with one structure needs none.
        inside: Structures for which the share of time inside is wanted, besides all that surround the target.
        bone_only: Whether to leave the target where the bones put it, as for one that the scan does not show.

    Returns:
        The shifts, the path, the ITV and their statistics.

    Examples:
        >>> target = rtk_dynamic.locate_target(result, rtk_dynamic.read_plan("plan"), "GTV")  # doctest: +SKIP
        >>> target.statistics["inside"]["PTV"]["on_target"]["time_share"]  # doctest: +SKIP
        1.0
    """
    check_result(result)
    if not isinstance(plan, Plan):
        raise InputError(f"plan must be a Plan, as read_plan gives it, not a {type(plan).__name__}")
    axes, names = _patient_axes(result), [one.name for one in plan.structures]
    planned = plan.structures[chosen_name(structure, names, "structure")]
    asked = [plan.structures[chosen_name(name, names, "structure")] for name in np.atleast_1d(inside).tolist()]
    bones, found = _matches(result, plan, planned, axes, bone_only)

    to_result = rigid(axes.T)
    bone_match, match = to_result @ bones.matrix, to_result @ (found or bones).matrix
    points, centre = _planned_points(planned)
    others = list(dict.fromkeys([*surrounding(planned, plan.structures, points), *asked]))
    close = [one for one in others if np.abs(one.bounds - planned.bounds).max() <= _CLOSE]
    grid = swept_grid(result.motion, mapped_box(match, planned.bounds), fine_spacing(planned.bounds))
    level = placed_level(planned, match, grid)
    notes = [*_doubts(result, plan, planned, bone_only), *bones.warnings, *(found.warnings if found else [])]
    voxel = np.maximum(np.abs(axes.T) @ plan.grid.spacing, result.grid.spacing)
    target = followed(result, planned.name, level, grid, placement_sd=_PLACEMENT_SD * voxel, notes=notes)

    as_set_up = to_result @ rigid(shift=-plan.isocentre)
    figures: dict[str, Any] = {
        "planned_position_mm": mapped(as_set_up, centre).tolist(),
        "bone_shift_mm": mapped(bone_match, plan.isocentre).tolist(),
        "bone_rotation_deg": rotation_degrees(bones.matrix).tolist(),
        "bone_correlation": bones.correlation,
    }
    placements = {"as_set_up": as_set_up, "on_bone": bone_match}
    if found:
        mean = np.array(target.statistics["mean_position_mm"])
        couch = mapped(as_set_up, centre) - mean
        placements["on_target"] = rigid(shift=-couch) @ as_set_up
        figures |= {
            "target_correlation": found.correlation,
            "baseline_shift_mm": (mean - mapped(bone_match, centre)).tolist(),
            "couch_shift_mm": couch.tolist(),
            "couch_shift_iec_mm": _in_room(axes @ couch, _scan_position(result) or plan.patient_position),
        }
    maps = [one for other in others for one in distance_maps(other, list(placements.values()), grid)]
    overshoots = iter(sweep(level, grid, result.motion, maps).largest.T if maps else ())
    shares = time_shares(result.times, len(result.motion))
    figures["inside"] = {o.name: {couch: time_inside(next(overshoots), shares) for couch in placements} for o in others}
    target = _widened_to(target, [mapped_box(bone_match, one.bounds) for one in close])
    return replace(
        target,
        bone_match=bone_match,
        target_match=match if found else None,
        margins={one.name: placed_level(one, bone_match, target.grid) < 0 for one in close},
        statistics=target.statistics | figures,
        sources=target.sources | {"plan": plan_code(plan)},
    )


def _patient_axes(result: Result) -> Array:
    axes = result.patient_axes
    if axes is None or not np.allclose(axes, np.rint(axes)):
        cure = "reconstruct it with --patient-position and --scanner-axes"
        raise InputError(f"the result does not say how the patient lay, so no plan can be matched to it; {cure}")
    return np.rint(axes)


def _matches(
    result: Result, plan: Plan, planned: Structure, axes: Array, bone_only: bool
) -> tuple[Match, Match | None]:
    """Of the bones and of the target, from the plan to the scan's LPS."""
    units = hounsfield(result.volume, known_water(result) or estimate_water(result.volume))
    values, grid = _in_lps(units, result.grid, axes)
    scan = Picture(values, _field_of_view(values, grid), grid)
    ct = Picture(plan.ct.clip(-1000), np.ones(plan.grid.shape, bool), plan.grid)
    travel = resample(_travel(result.motion), result.motion.control_grid, result.grid)
    try:
        bones = match_bones(ct, scan, plan.isocentre, _in_lps(travel, result.grid, axes)[0])
    except InputError as error:
        raise InputError(". ".join([str(error), *_other_plan(result, plan)]).rstrip(".")) from None
    return bones, None if bone_only else match_target(ct, scan, planned, bones.matrix, fine_spacing(planned.bounds))


def _in_lps(values: Array, grid: Grid, axes: Array) -> tuple[Array, Grid]:
    """Values [z, y, x] with their axes exchanged and reversed."""
    own = np.abs(axes).argmax(1)
    x, y, z = (slice(None, None, int(sign)) for sign in axes.sum(1))
    turned = Grid(np.take(grid.size, own), np.take(grid.spacing, own), (grid.bounds @ axes.T).min(0))
    return values.transpose(2 - own[::-1])[z, y, x], turned


def _field_of_view(values: Array, grid: Grid) -> Array:
    """The voxels [z, y, x] that a cone reaches from all sides, if it just fills the slices that show the patient."""
    x, y, z = (grid.coordinates(axis) for axis in range(3))
    tissue = (values > -500).sum((1, 2))
    shown = tissue >= 0.3 * tissue.max()
    radius = np.hypot(x, y[:, None])
    heights = z[:, None, None] / np.maximum(1 - radius / _SOURCE_DISTANCE, 0.1)
    return (radius <= np.abs(grid.bounds[:, :2]).max()) & (z[shown].min() <= heights) & (heights <= z[shown].max())


def _travel(motion: Motion) -> Array:
    """The standard deviation [z, y, x] in mm of each node's position."""
    about_mean = motion.amplitudes - motion.amplitudes.mean(0)
    covariance = (about_mean.T @ about_mean / len(motion)).astype(np.float32)
    return np.sqrt((motion.modes * np.tensordot(covariance, motion.modes, 1)).sum((0, 1)).clip(0))


def _planned_points(structure: Structure) -> tuple[Array, Array]:
    """Points [point, xyz] that fill a structure, and its centre of mass."""
    spacing = fine_spacing(structure.bounds)
    grid = covering(widened(structure.bounds, 2 * spacing), spacing)
    level = structure.level(grid)
    if not (level < 0).any():
        raise InputError(f"the structure is too small to be followed on voxels of {spacing:g} mm")
    return grid.points()[level < 0], np.average(grid.points().reshape(-1, 3), 0, filling(level, spacing).ravel())


def _widened_to(target: Target, boxes: list[Array]) -> Target:
    """On a grid that holds these boxes [2, xyz] too."""
    grid = aligned(target.grid, box_around(target.grid.bounds, *(widened(box, 2) for box in boxes)))
    mask, itv = (moved_to(values, target.grid, grid) for values in (target.mask, target.itv))
    return replace(target, grid=grid, mask=mask, itv=itv)


def _scan_position(result: Result) -> str:
    position = result.metrics.get("scan", {}).get("patient_position")
    return position if position in PATIENT_POSITIONS else ""


def _in_room(vector: Array, position: str) -> list[float] | None:
    """A vector in LPS along X, Y and Z of IEC 61217: lateral, towards the gantry, and up."""
    return (vector @ rtk_to_lps(position)).tolist() if position in PATIENT_POSITIONS else None


def _other_plan(result: Result, plan: Plan) -> list[str]:
    """What the files say against this plan's being the scan's."""
    notes = []
    named = result.metrics.get("scan", {}).get("planning_ct", {}).get("frame_of_reference_uid")
    if named and plan.identity.frame_of_reference_uid not in ("", named):
        notes.append("The scan was taken for another planning CT than this plan's.")
    if (position := _scan_position(result)) and plan.patient_position not in ("", position):
        notes.append(f"The result takes the patient to lie {position}, and the planning CT {plan.patient_position}.")
    return notes


def _doubts(result: Result, plan: Plan, planned: Structure, bone_only: bool) -> list[str]:
    notes = _other_plan(result, plan)
    if re.search(r"(?<![a-z])(ptv|itv|igtv|ictv)", planned.name, re.IGNORECASE):
        notes.append("By its name the structure already allows for motion, so the day's ITV counts that twice.")
    if bone_only:
        notes.append("The target is placed by the bones alone. A baseline shift is not seen, nor in its uncertainty.")
    return notes
