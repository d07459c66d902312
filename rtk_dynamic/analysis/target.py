"""Where a target lies during a scan: the answer of `locate_target` and `follow_target`."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.grid import Grid


@dataclass(frozen=True, eq=False)
class Target:
    """A structure followed through a scan. All positions and vectors are in mm, in the result's axes.

    Attributes:
        name: The structure's name.
        grid: Where the masks lie: a box around the target with voxels of 1 mm, or coarser ones if it is large.
        mask: The structure in the reference state, which `Result.volume` shows; booleans [z, y, x].
        itv: True wherever the structure is in any frame, [z, y, x].
        centres: Its centre of mass in every frame, [frame, xyz].
        deviations: The standard deviations of `centres`, [frame, xyz], or None if the result has no uncertainty.
        times: The frames' times in seconds, where known.
        frame_of_reference: The result's axes: "lps" or "rtk".
        bone_match: The rigid 4 × 4 matrix that takes points of the planning CT to the reference state when their bones
            are matched. None without a plan.
        target_match: The same when the target is matched: `bone_match`, and then a shift. None without a plan, or if
            only bone was matched.
        margins: Planned structures that closely surround the target, such as the PTV, as masks [z, y, x] on `grid` by
            their names. They lie where `bone_match` puts them.
        statistics: Plain JSON values, under the keys of target.json. Always: `volume_cm3`, `itv_cm3`, and for each axis
            `mean_position_mm`, `mean_position_sd_mm`, `range_mm`, `sd_mm`, `drift_mm` and `period_s`; the second and
            the last may be None. With a plan: `bone_shift_mm`, `bone_rotation_deg`, `bone_correlation`,
            `planned_position_mm` and `inside`. If the target was matched too: `target_correlation`,
            `baseline_shift_mm`, `couch_shift_mm` and `couch_shift_iec_mm`, which may be None.
            `inside[structure][couch]` has `time_share`, from 0 to 1, and `overshoot_mm`, where `couch` is "as_set_up",
            "on_bone" or, if the target was matched, "on_target".
        warnings: What speaks against these figures, as sentences. The result's own warnings are among them.
        sources: Hashes of the "result" and the "plan" in which it was found, so that it is never laid over others.

    Examples:
        >>> target = rtk_dynamic.follow_target(result, point=[-80, 12, -28], radius=6)
        >>> target.centres.shape, bool(target.itv.sum() > target.mask.sum())
        ((48, 3), True)
    """

    name: str
    grid: Grid
    mask: Array
    itv: Array
    centres: Array
    _: KW_ONLY
    deviations: Array | None = None
    times: Array | None = None
    frame_of_reference: str = "lps"
    bone_match: Array | None = None
    target_match: Array | None = None
    margins: dict[str, Array] = field(default_factory=dict)
    statistics: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    sources: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        centres = frozen(self.centres, "centres", (None, 3))
        optional = {"deviations": centres.shape, "times": (len(centres),), "bone_match": (4, 4), "target_match": (4, 4)}
        checked: dict[str, Any] = {
            "centres": centres,
            "mask": frozen(self.mask, "mask", self.grid.shape, np.bool_),
            "itv": frozen(self.itv, "itv", self.grid.shape, np.bool_),
            "margins": {name: frozen(mask, name, self.grid.shape, np.bool_) for name, mask in self.margins.items()},
            "warnings": tuple(self.warnings),
        }
        for name, shape in optional.items():
            if getattr(self, name) is not None:
                checked[name] = frozen(getattr(self, name), name, shape)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
