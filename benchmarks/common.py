"""What the benchmarks share: one scan in both our types and RTK's, and a stopwatch."""

import time
from dataclasses import dataclass

import numpy as np

from rtk_dynamic import Geometry, Grid, Motion, Scan
from rtk_dynamic.core.grid import covering
from rtk_dynamic.phantoms import anatomy
from rtk_dynamic.phantoms.thorax import FROM_LPS, Thorax, irregular_breathing

SID, SDD = 1000.0, 1536.0
VIEWS, GRID = 48, Grid((200, 128, 200), 2.0)


@dataclass
class Case:
    """A breathing thorax over a full turn, in RTK's axes."""

    scan: Scan
    thorax: Thorax
    angles: np.ndarray
    pitch: float


def make_case(views, shape, pitch, seconds=60.0):
    angles, times = np.arange(views) * 360 / views, np.arange(views) * seconds / views
    thorax = Thorax(irregular_breathing(times), "rtk")
    geometry = Geometry.circular(angles, sid=SID, sdd=SDD, shape=shape, pixel_spacing=pitch)
    return Case(thorax.scan(geometry, times=times), thorax, angles, pitch)


def standard_case():
    """The scan that goes with GRID."""
    return make_case(VIEWS, (256, 256), 2.4)


def three_modes(grid: Grid, breathing) -> Motion:
    """A motion of the size and form that the preset thorax finds: three modes on a control grid of 4 mm."""
    control_grid, turn = covering(grid.bounds, 4.0), FROM_LPS["rtk"]
    main = np.moveaxis(-anatomy.inhale(control_grid.points() @ turn) @ turn.T, -1, 0)
    amplitudes = np.stack([breathing - breathing.mean(), np.gradient(breathing), np.sin(np.arange(len(breathing)))], 1)
    return Motion(control_grid, [main, 0.2 * main[::-1], 0.05 * np.roll(main, 1, 0)], amplitudes)


def timed(work, repeats=1):
    """The least time in seconds, and the last answer."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), answer


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
