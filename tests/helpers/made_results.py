"""Results made from the phantom's truth and tiny scans, for the tests of what is written."""

from dataclasses import replace
from functools import cache

import numpy as np
from xvi_export import write_xvi, xvi_geometry

from rtk_dynamic import Grid, Motion, Result
from rtk_dynamic.phantoms import anatomy
from rtk_dynamic.phantoms.thorax import Thorax, irregular_breathing

TINY = ["--spacing", "16", "--quality", "fast", "--corrections", "none"]


@cache
def thorax_result(spacing=(8.0, 7.0, 6.0)):
    """Five breaths of 20 frames, deepest at frames 10, 30, ..."""
    grid = Grid(np.array([350, 240, 270]) // spacing, spacing, (-171.5, -118.25, -140))
    control_grid = Grid((19, 13, 15), 20)
    depth = np.sin(np.pi * np.arange(100) / 20) ** 2
    back = 0
    for _ in range(5):  # u is the inverse of the phantom's deformation
        back = -anatomy.inhale(control_grid.points() + back)
    motion = Motion(
        control_grid, [np.moveaxis(back, -1, 0)], depth[:, None], names=("breathing",), tissue=anatomy.TISSUE
    )
    exhale, inhale = (Thorax(depth).volume(frame, grid) for frame in (0, 10))
    metrics = {
        "residual_rms": {"before": 0.04, "after": 0.01},
        "residual_rms_by_frame": {"before": (0.03 + 0.02 * depth).tolist(), "after": [0.01] * 100},
        "convergence": [
            {"level": n // 3, "spacing_mm": 16 / (1 + n // 3), "iteration": n % 3, "residual_rms": 0.1 / (n + 1)}
            for n in range(6)
        ],
        "warnings": [],
        "scan": {"kind": "xvi", "patient_position": "FFS"},
        "settings": {"preset": "thorax"},
    }
    times = 0.2 * np.arange(100)
    return Result(grid, exhale, (exhale + inhale) / 2, motion, times=times, frame_of_reference="lps", metrics=metrics)


def with_corrections(result, **changes):
    """As if its beam had been corrected. The water is not its soft tissue's 0.019, so an estimate would show."""
    record = {
        "applied": ["scatter", "hardening"],
        "energy_kev": 70.0,
        "water_per_mm": 0.02,
        "values": {
            "scatter": {"value": 0.93, "source": "fitted", "deviation": 0.04},
            "bow_tie_mm": {"value": list(range(3, 14)), "source": "assumed"},
        },
        "rays": {"saturated_percent": 12.5, "lit_rows": [4, 36]},
    }
    return replace(result, metrics=result.metrics | {"corrections": record | changes})


def write_tiny_scan(folder, seed=0):
    """An XVI export of 64 frames of 48 × 48 pixels, with breaths deep enough to be found in so few.

    Its projections are ideal, so it states no voltage.
    """
    angles = np.arange(64) * 360 / 64 - 180
    thorax = Thorax(2.5 * irregular_breathing(np.arange(64) * 0.4, seed=seed))
    scan = thorax.scan(xvi_geometry(angles, 48), seed=seed)
    return write_xvi(folder, scan.projections, angles, frame_ms=400, kv="")


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def refusal(capsys, status):
    """The one line with which a command has failed."""
    errors = [line for line in capsys.readouterr().err.splitlines() if not line.startswith(("warning:", "note:"))]
    assert status == 1
    assert len(errors) == 1 and errors[0].startswith("error: ")
    return errors[0]
