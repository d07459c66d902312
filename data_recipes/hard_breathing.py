"""The preset thorax on breathing that is far from periodic, on a short scan, and on a faulty scanner."""

import numpy as np

from rtk_dynamic import reconstruct, rms
from rtk_dynamic.core.geometry import select
from rtk_dynamic.phantoms.anatomy import TISSUE
from rtk_dynamic.phantoms.faults import FAULTS, with_faults
from rtk_dynamic.phantoms.thorax import Thorax, full_turn, irregular_breathing

VIEWS, PIXELS = 240, (72, 104)
TIMES = np.arange(VIEWS) * 60 / VIEWS
USUAL = irregular_breathing(TIMES)


def step(seconds):
    return (1 + np.tanh(2 * (TIMES - seconds))) / 2


def held(breathing, start=20, end=35):
    holding = step(start) - step(end)
    return (1 - holding) * breathing + 1.3 * holding


def coughed(breathing, start=41):
    return breathing + np.exp(-(((TIMES - start) / 0.9) ** 2)) * (1 + 0.7 * np.sin(2 * np.pi * 1.2 * TIMES))


def shifted(breathing, start=30):
    return breathing + 0.4 * step(start)


FULL, SHORT = full_turn(VIEWS, PIXELS), select(full_turn(VIEWS * 360 // 200, PIXELS), slice(VIEWS))
CASES = {
    "irregular breathing": (USUAL, FULL, ()),
    "a breath-hold of 15 s": (held(USUAL), FULL, ()),
    "a cough": (coughed(USUAL), FULL, ()),
    "a baseline shift of 6 mm": (shifted(USUAL), FULL, ()),
    "200° in one minute": (USUAL, SHORT, ()),
    "hold, cough and shift in 200°": (shifted(coughed(held(USUAL))), SHORT, ()),
    "all faults of the scanner": (USUAL, FULL, FAULTS),
    "all faults, no motion": (0 * USUAL, FULL, FAULTS),
}


def measure(breathing, geometry, faults):
    thorax = Thorax(breathing)
    result = reconstruct(with_faults(thorax.scan(geometry, times=TIMES), *faults), spacing=4, size=(88, 60, 56))
    tracks, anchor = thorax.landmark_errors(result.motion), thorax.middle_frame
    lungs = (np.abs(result.grid.points()) < [135, 80, 85]).all(-1)
    images = [
        [
            rms(volume - thorax.volume(k, result.grid), lungs) * 1000 / TISSUE
            for volume in (result.static, result.frame(k))
        ]
        for k in (int(breathing.argmin()), anchor, int(breathing.argmax()))
    ]
    return "{:.2f} | {:.2f} | {:.0f} | {:.0f}".format(*tracks, *np.mean(images, 0))


if __name__ == "__main__":
    print("| case | landmarks before, mm | after | image before, HU | after |\n|---|---|---|---|---|")
    for name, case in CASES.items():
        print(f"| {name} | {measure(*case)} |", flush=True)
