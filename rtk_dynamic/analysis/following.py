"""A structure carried through all frames: its path, its ITV, and how far it leaves other structures."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid, aligned, resample
from rtk_dynamic.core.threads import in_parallel, using_threads
from rtk_dynamic.motion.labels import checked_labels, occupied_box
from rtk_dynamic.motion.model import MISSED, Motion, State, cropped, in_state, nodal_field
from rtk_dynamic.motion.uncertainty import checked_uncertainty, track_deviations
from rtk_dynamic.pipeline.result import Result
from rtk_dynamic.reconstruction.metrics import smallest_jacobian

from .belonging import result_code
from .path_statistics import path_statistics, time_shares
from .rigid import widened
from .structures import Ball, Mask, Structure, holds, sampled
from .target import Target

MOST_VOXELS = 100_000  # in the box around a structure; beyond that they grow from 1 mm, to bound the time


class Sweep(NamedTuple):
    centres: Array  # [frame, xyz]
    itv: Array  # [z, y, x]
    largest: Array  # [frame, map]: the largest value of each map within the structure


@using_threads(None)
def follow_target(
    result: Result,
    mask: ArrayLike | None = None,
    *,
    grid: Grid | None = None,
    point: ArrayLike | None = None,
    radius: float | None = None,
    frame: State = "reference",
    name: str = "target",
) -> Target:
    """Follow a structure that was drawn on the result itself. With a plan, use `locate_target`.

    Args:
        result: The result.
        mask: The structure [z, y, x], as all that is not 0.
        grid: Where the mask lies, in the result's axes; by default `result.grid`.
        point: In place of a mask, the centre (x, y, z) of a ball in mm.
        radius: That ball's radius in mm.
        frame: The frame on which the structure was drawn, counted from 0; by default `result.volume`.
        name: What to call it.

    Returns:
        Its path, its ITV and their statistics.

    Examples:
        >>> target = rtk_dynamic.follow_target(result, point=[-80, 12, -28], radius=6)
        >>> round(target.statistics["volume_cm3"], 1)
        0.9
    """
    check_result(result)
    structure = _drawn(name, mask, grid or result.grid, point, radius)
    box = structure.bounds if frame == "reference" else reach(result.motion, structure.bounds)
    fine = swept_grid(result.motion, box, fine_spacing(structure.bounds))
    places, misses = in_state(result.motion, fine.points().reshape(-1, 3), frame)
    level = sampled(structure.level(fine), fine, places).reshape(fine.shape)
    missed = (misses[level.ravel() < 0] > MISSED).any()
    notes = ["The motion cannot be inverted in part of the structure; its shape is unreliable."] if missed else []
    return followed(result, name, level, fine, notes=notes)


def check_result(result: object) -> None:
    if not isinstance(result, Result):
        raise InputError(f"result must be a Result, not a {type(result).__name__}")


def _drawn(name: str, mask: ArrayLike | None, grid: Grid, point: ArrayLike | None, radius: float | None) -> Structure:
    if mask is not None and point is None and radius is None:
        inside = checked_labels(mask, grid) != 0
        if not inside.any():
            raise InputError("the mask is empty")
        return Mask(name, inside, grid)
    if mask is not None or point is None or radius is None:
        raise InputError("give either a mask, or a point and a radius")
    if not 1 <= radius <= 200:
        raise InputError(f"the radius must be from 1 to 200 mm, not {radius:g}")
    return Ball(name, frozen(point, "point", (3,)), radius)


def fine_spacing(box: Array) -> float:
    return max(1.0, float(np.ceil(10 * np.cbrt(np.ptp(box, axis=0).prod() / MOST_VOXELS)) / 10))


def reach(motion: Motion, box: Array) -> Array:
    """A box [2, xyz] that matter in `box` cannot leave, whether on its way to the reference state or from it."""
    reached = widened(box, (np.abs(motion.amplitudes) @ np.abs(motion.modes).max((2, 3, 4), initial=0)).max(0))
    for _ in range(2):  # each narrows the region whose largest displacement counts
        near = cropped(motion, reached)
        largest = [np.abs(nodal_field(near, frame)).max(axis=(1, 2, 3)) for frame in range(len(near))]
        reached = widened(box, np.max(largest, axis=0))
    return reached


def swept_grid(motion: Motion, box: Array, spacing: float) -> Grid:
    """Voxels that hold the matter of a box [2, xyz] of the reference state in every frame, with an empty rim."""
    return aligned(Grid(1, spacing), widened(reach(motion, box), 2 * spacing))


def sweep(level: Array, grid: Grid, motion: Motion, maps: Sequence[Array] = ()) -> Sweep:
    """Carry a level set [z, y, x] to every frame. As for a volume, frame t shows at x what lies at x + u(x, t)."""
    motion, points, edge = cropped(motion, grid.bounds), grid.points(), max(grid.spacing)
    box = widened(occupied_box(level < 0, grid), edge)
    itv = np.zeros(grid.shape, bool)

    def in_frame(frame: int) -> tuple[Array, list[float]]:
        origins = points + np.moveaxis(resample(nodal_field(motion, frame), motion.control_grid, grid), 0, -1)
        near = ((box[0] <= origins) & (origins <= box[1])).all(-1)
        levels = sampled(level, grid, origins[near])
        if not (levels < 0).any():
            raise InputError(f"the structure is too small to be followed: no voxel of it is left in frame {frame}")
        inside = tuple(indices[levels < 0] for indices in np.nonzero(near))
        itv[inside] = True
        return np.average(points[near], 0, filling(levels, edge)), [values[inside].max() for values in maps]

    centres, largest = zip(*in_parallel(in_frame, range(len(motion))), strict=True)
    return Sweep(np.array(centres), itv, np.array(largest))


def filling(level: Array, edge: float) -> Array:
    """About the share of each voxel that lies inside a level set."""
    return np.clip(0.5 - level / edge, 0, 1)


def followed(
    result: Result,
    name: str,
    level: Array,
    grid: Grid,
    *,
    placement_sd: ArrayLike = 0,
    notes: Sequence[str] = (),
) -> Target:
    """The target that a level set [z, y, x] is in the reference state.

    `placement_sd` is how far the level set itself may lie from the truth, in mm along each axis.
    """
    mask = level < 0
    places = grid.points()[mask]
    if not len(places):
        raise InputError(f"the structure is too small to be followed on voxels of {grid.spacing[0]:g} mm")
    outside = 1 - holds(result.grid, places).mean()
    if outside > 0.5:
        raise InputError("the structure lies outside the volume; it must be in mm from the isocentre, in its axes")
    swept = sweep(level, grid, result.motion)
    warnings = [*result.metrics.get("warnings", []), *notes]
    if not holds(result.grid, grid.points()[swept.itv]).all():
        warnings.append("The target reaches beyond the volume, where no motion was measured.")
    if len(result.motion.modes) and smallest_jacobian(cropped(result.motion, occupied_box(swept.itv, grid))) <= 0:
        warnings.append("The motion folds at the target, so its path and its ITV are unreliable.")
    deviations = mean_deviation = None
    if result.uncertainty is None:
        warnings.append("The result has no uncertainty, so the centres have none; reconstruct it again to get one.")
    else:
        uncertainty = checked_uncertainty(result.uncertainty, result.motion)
        of_motion = track_deviations(uncertainty, result.motion, places.mean(0, keepdims=True), None)[:, 0]
        deviations = np.hypot(of_motion, placement_sd)
        # The frames' errors may be alike, so their mean is not taken to be any surer than they are.
        mean_deviation = (time_shares(result.times, len(deviations)) @ deviations).tolist()
    cm3 = float(np.prod(grid.spacing)) / 1000
    statistics = {
        "volume_cm3": int(mask.sum()) * cm3,
        "itv_cm3": int(swept.itv.sum()) * cm3,
        **path_statistics(swept.centres, result.times),
        "mean_position_sd_mm": mean_deviation,
    }
    return Target(
        name,
        grid,
        mask,
        swept.itv,
        swept.centres,
        deviations=deviations,
        times=result.times,
        frame_of_reference=result.frame_of_reference,
        statistics=statistics,
        warnings=tuple(warnings),
        sources={"result": result_code(result)},
    )
