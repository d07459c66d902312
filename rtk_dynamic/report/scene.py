"""The viewer's data. The browser warps the volume and follows points itself, so no frame is stored."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from rtk_dynamic.analysis.target import Target
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid, averaged, resample
from rtk_dynamic.motion.density import FAT, LUNG
from rtk_dynamic.motion.model import Motion, cropped
from rtk_dynamic.motion.uncertainty import Uncertainty

from .contours import contours_of
from .film import usual_breath
from .greys import FAINTEST_BODY
from .layouts import axis_names
from .maps import Map
from .packing import packed, packed_smooth, rounded, thinned
from .survey import Survey

# These bound the page's size. A thorax at 2 mm, with three modes at 4 mm, is within all of them.
MOST_VOXELS, MOST_MODE_VALUES, MOST_UNCERTAINTY_VALUES = 6e6, 8e6, 3e6
STEP_MM = 0.1  # to which the maps are rounded, and each mode at its largest amplitude

AMPLITUDE_NOTE = (
    "The range of each point's displacement over the scan. "
    "Where tissue is uniform the projections show no motion, and the map is interpolated."
)
UNCERTAINTY_NOTE = "How far each point may be from its path, as a root mean square over the scan."
NO_UNCERTAINTY = "This result has no uncertainty: it is from an earlier release, or from a preset that estimates none."


def shown_grid(grid: Grid) -> Grid:
    return thinned(grid, MOST_VOXELS)


def scene_of(survey: Survey) -> dict[str, Any]:
    """As viewer/scene.js takes it."""
    result, greys, clock = survey.result, survey.greys, survey.clock
    uncertainty = result.uncertainty if survey.moves else None
    return {
        **_volumes(survey),
        "planes": [asdict(layout) for layout in survey.layouts],
        "directions": axis_names(survey.layouts),
        "places": list(_places(survey)),
        "water": greys.water,
        "unit": greys.unit,
        "windows": [{"name": name, "level": level, "width": width} for name, (level, width) in greys.windows().items()],
        "shading": {"faintest": FAINTEST_BODY * greys.white, "white": greys.white},
        "maps": _maps(survey),
        "contours": list(contours_of(survey.target)) if survey.target else [],
        "target": _path(survey.target) if survey.target else None,
        "motion": _motion(survey),
        "uncertainty": _uncertainty(uncertainty, result.motion) if uncertainty else None,
        "signal": _listed(survey.signal),
        "clock": {
            "moments": clock.moments.tolist(),
            "weights": _listed(clock.weights),
            "timed": clock.timed,
            "label": clock.label,
            "pace": clock.pace,
            "breath": usual_breath(survey.signal) if survey.may_breathe else None,
        },
    }


def _places(survey: Survey) -> Iterator[dict[str, Any]]:
    """The viewer starts on the first. A place that `moves` is followed to the frame; `span` is in mm."""
    if target := survey.target:
        points = target.grid.points()
        span = 3 * np.ptp(points[target.itv], axis=0).max()
        yield {"name": target.name, "point": points[target.mask].mean(0).tolist(), "moves": True, "span": span}
    yield {"name": "Isocentre", "point": [0, 0, 0]}
    if survey.moves:
        yield {"name": "Most changed", "point": survey.changed.tolist()}


def _path(target: Target) -> dict[str, Any]:
    deviations = None if target.deviations is None else _listed(target.deviations)
    return {"name": target.name, "path": _listed(target.centres), "deviations": deviations}


def _volumes(survey: Survey) -> dict[str, Any]:
    """The two volumes share much of their noise, so the static one goes as its difference from the other."""
    result, step = survey.result, survey.greys.step
    grid = shown_grid(result.grid)
    volume, static = (
        values if grid == result.grid else averaged(values, result.grid, grid)
        for values in (result.volume, result.static)
    )
    change = static - rounded(volume, step)
    return {"volume": packed(volume, grid, step), "staticChange": packed(change, grid, step)}


def _maps(survey: Survey) -> list[dict[str, Any]]:
    if survey.amplitude is None:
        return []
    # At least a voxel, so that a trace of noise is not painted like a breath.
    amplitude = _map("Amplitude", AMPLITUDE_NOTE, survey.amplitude, min(survey.result.grid.spacing))
    if survey.uncertainty is None:
        return [amplitude, {"name": "Uncertainty", "note": NO_UNCERTAINTY}]
    return [amplitude, _map("Uncertainty", UNCERTAINTY_NOTE, survey.uncertainty, 2 * survey.uncertainty.usual)]


def _map(name: str, note: str, lengths: Map, least_top: float) -> dict[str, Any]:
    top = float(f"{max(lengths.high, least_top, STEP_MM):.2g}")
    field = packed_smooth(lengths.values, lengths.grid, min(STEP_MM, top / 50))
    return {"name": name, "note": note, "field": field, "top": top}


def _motion(survey: Survey) -> dict[str, Any]:
    if not survey.moves:
        return {"modes": [], "amplitudes": [], "density": None}
    motion = _near_volume(survey.result.motion, survey.result.grid)
    reaches = np.abs(motion.amplitudes).max(0)
    return {
        "modes": _vectors(motion.modes, motion.control_grid, reaches, _step_mm(motion.control_grid)),
        "amplitudes": _listed(motion.amplitudes),
        "density": {"lung": LUNG * motion.tissue, "fat": FAT * motion.tissue} if motion.tissue else None,
    }


def _near_volume(motion: Motion, grid: Grid) -> Motion:
    """The motion on the nodes that matter for a volume, and on fewer if they are too many."""
    near = cropped(motion, grid.bounds)
    nodes = thinned(near.control_grid, MOST_MODE_VALUES / (3 * len(near.modes)))
    return replace(near, lattice=nodes, modes=resample(near.modes, near.control_grid, nodes))


def _uncertainty(uncertainty: Uncertainty, motion: Motion) -> dict[str, Any]:
    grid = uncertainty.control_grid
    nodes = thinned(grid, MOST_UNCERTAINTY_VALUES / (3 * len(uncertainty.modes) + 3))
    fields = resample(np.concatenate([uncertainty.modes, [uncertainty.unmodelled]]), grid, nodes)
    reaches = np.append(np.abs(motion.amplitudes).max(0), uncertainty.frame_factors.max())
    *modes, unmodelled = _vectors(fields, nodes, reaches, _step_mm(nodes))
    return {
        "modes": modes,
        "amplitudes": _listed(uncertainty.amplitudes),
        "unmodelled": unmodelled,
        "frameFactors": _listed(uncertainty.frame_factors),
    }


def _step_mm(nodes: Grid) -> float:
    """Few nodes cost nothing, and small things need finer steps."""
    return min(STEP_MM, min(nodes.spacing) / 40) if nodes.count > 10_000 else STEP_MM / 100


def _vectors(fields: Array, grid: Grid, reaches: Array, step: float) -> list[list[dict[str, Any]]]:
    """Fields [field, xyz, z, y, x], rounded to `step` mm once each is multiplied by its reach."""
    return [
        [packed_smooth(part, grid, step / (reach or 1)) for part in field]
        for field, reach in zip(fields, reaches, strict=True)
    ]


def _listed(values: Array) -> list[Any]:
    """With six digits, whatever the unit."""
    return np.char.mod("%.6g", values).astype(float).tolist()
