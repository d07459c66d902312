"""A target's figures, as the command `target` prints them and its report shows them."""

from rtk_dynamic.analysis.target import Target

_AXES = {"lps": ("left", "posterior", "superior"), "rtk": ("x", "y", "z")}
_VECTORS = {
    "bone_shift_mm": "set-up error, by bone (mm)",
    "baseline_shift_mm": "baseline shift, target against bone (mm)",
    "couch_shift_mm": "couch shift to the mean position (mm)",
    "mean_position_mm": "mean position (mm)",
    "mean_position_sd_mm": "its uncertainty, 1 SD (mm)",
    "range_mm": "range of motion (mm)",
    "sd_mm": "standard deviation (mm)",
    "drift_mm": "drift during the scan (mm)",
    "period_s": "period (s)",
}
_COUCH = {"as_set_up": "as set up", "on_bone": "matched on bone", "on_target": "matched on the target"}

Rows = list[list[str]]


def target_rows(target: Target) -> list[Rows]:
    """Tables: the vectors, the other figures and, if there are any, the structures around the target."""
    figures = target.statistics
    vectors = [[target.name, *_AXES[target.frame_of_reference]]]
    vectors += [[title, *map(_cell, figures[key])] for key, title in _VECTORS.items() if figures.get(key)]
    others = [["volume", f"{figures['volume_cm3']:.1f} cm³, and {figures['itv_cm3']:.1f} cm³ as the day's ITV"]]
    if turn := figures.get("bone_rotation_deg"):
        others.append(
            ["rotation", "{:z.1f}° about left, {:z.1f}° about posterior, {:z.1f}° about superior".format(*turn)]
        )
    if couch := figures.get("couch_shift_iec_mm"):
        others.append(
            ["couch (IEC 61217)", "lateral {:z.1f}, longitudinal {:z.1f}, vertical {:z.1f} mm".format(*couch)]
        )
    if not (inside := figures.get("inside")):
        return [vectors, others]
    shares = [["time inside", *(_COUCH[couch] for couch in next(iter(inside.values())))]]
    shares += [[name, *map(_share, by_couch.values())] for name, by_couch in inside.items()]
    return [vectors, others, shares]


def _cell(value: float | None) -> str:
    return f"{'-':>6}" if value is None else f"{value:z6.1f}"


def _share(inside: dict[str, float]) -> str:
    if inside["time_share"] == 1:
        return "100%"
    return f"{min(inside['time_share'], 0.99):.0%}, out by up to {inside['overshoot_mm']:.0f} mm"
