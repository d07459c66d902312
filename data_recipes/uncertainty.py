"""Whether the stated uncertainty is honest, on a chest that slides and has two modes."""

import numpy as np

from rtk_dynamic import reconstruct
from rtk_dynamic.io.scanners.clipping import measured_by
from rtk_dynamic.phantoms.linac.imaging import Linac
from rtk_dynamic.phantoms.measured import measured_scan
from rtk_dynamic.phantoms.sliding_thorax import SlidingThorax
from rtk_dynamic.phantoms.thorax import full_turn, irregular_breathing

TIMES = 0.25 * np.arange(240)
HALF_FAN = full_turn(len(TIMES), (60, 64), offset=115, width=410)
DIAPHRAGM = irregular_breathing(TIMES, seed=3)
LAGGING = np.interp(TIMES - 0.8, TIMES, DIAPHRAGM)
OWN_RHYTHM = irregular_breathing(TIMES, period=5.5, seed=4)

# The diaphragm, the chest, and whether a linac measures them.
CASES = {
    "the chest lags the diaphragm": (DIAPHRAGM, LAGGING, False),
    "the same on a linac": (DIAPHRAGM, LAGGING, True),
    "the chest has a rhythm of its own": (DIAPHRAGM, OWN_RHYTHM, False),
    "no motion": (0 * DIAPHRAGM, 0 * DIAPHRAGM, False),
}


def run(diaphragm, chest, linac):
    thorax = SlidingThorax(diaphragm, expansion=chest)
    if not linac:
        return thorax, reconstruct(thorax.scan(HALF_FAN, times=TIMES), spacing=5)
    scan = measured_scan(thorax, HALF_FAN, Linac(), times=TIMES)
    return thorax, reconstruct(measured_by(scan.beam, scan), spacing=5)


def figures(thorax, result):
    truth, anchor = thorax.tracks(), thorax.middle_frame
    errors = np.delete(result.track(truth[anchor], anchor) - truth, anchor, 0)
    deviations = np.delete(result.track_uncertainty(truth[anchor], anchor), anchor, 0)
    error, deviation = (np.sqrt(np.square(each).sum(-1).mean()) for each in (errors, deviations))
    return f"{error:.2f} | {deviation:.2f} | {np.mean(np.abs(errors) <= 2 * deviations):.2f}"


if __name__ == "__main__":
    print("| case | RMS error, mm | stated | within two deviations |\n|---|---|---|---|")
    for name, case in CASES.items():
        print(f"| {name} | {figures(*run(*case))} |", flush=True)
