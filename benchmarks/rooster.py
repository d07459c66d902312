"""The whole job beside RTK's 4D ROOSTER and FDK, on a grid small enough for ROOSTER."""

import numpy as np
import rtk_side
from common import make_case, print_table, timed
from scipy.signal import find_peaks

from rtk_dynamic import Grid, reconstruct, rms
from rtk_dynamic.phantoms.anatomy import TISSUE

GRID = Grid((60, 50, 44), 6.0)
FRAMES, GAMMA = 8, (5e-5, 2e-4)


def true_phases(breathing):
    """ROOSTER needs a phase for each view, and gets the true one."""
    peaks = find_peaks(breathing)[0]
    marks = np.r_[2 * peaks[0] - peaks[1], peaks, 2 * peaks[-1] - peaks[-2]]
    return np.interp(np.arange(len(breathing)), marks, np.arange(len(marks))).round(2) % 1


def main():
    case = make_case(120, (40, 66), 8.5, seconds=40.0)
    breathing, points = case.thorax.breathing, GRID.points()
    lungs = (np.abs(points - [0, -5, 0]) < [135, 85, 80]).all(-1)
    frames = np.argsort(breathing)[(np.array([0.05, 0.55, 0.95]) * len(breathing)).astype(int)].tolist()

    def error(volume_at):
        return (
            f"{np.mean([rms(volume_at(k) - case.thorax.volume(k, GRID), lungs) for k in frames]) * 1000 / TISSUE:.0f}"
        )

    ours, result = timed(lambda: reconstruct(case.scan, spacing=GRID.spacing, size=GRID.size), 2)
    fdk, static = timed(lambda: rtk_side.fdk(case, GRID), 2)
    theirs, (series, shares) = timed(lambda: rtk_side.rooster(case, GRID, true_phases(breathing), FRAMES, GAMMA))
    print_table(
        ["method", "seconds", "error in the lungs' box, HU"],
        [
            ("rtk-dynamic", f"{ours:.1f}", error(result.frame)),
            ("RTK's 4D ROOSTER", f"{theirs:.1f}", error(lambda k: np.tensordot(shares[:, k], series, 1))),
            ("RTK's FDK", f"{fdk:.1f}", error(lambda k: static)),
        ],
    )


if __name__ == "__main__":
    main()
