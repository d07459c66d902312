"""What the preset tomosynthesis does beyond the paper's case: no motion, other motions, drift, and wrong settings.

python data_recipes/tomosynthesis_limits.py [--threads N] [WORD ...]

Words choose the rows whose names hold one of them.
"""

import argparse
import re

import numpy as np

from rtk_dynamic import reconstruct, tomosynthesis_geometry
from rtk_dynamic.core.threads import using_threads
from rtk_dynamic.methods.tomosynthesis.sweep import sweep_of
from rtk_dynamic.motion.model import still
from rtk_dynamic.phantoms.plates import kneading, random_poses, swirled_plates
from rtk_dynamic.reconstruction.metrics import rms

RADIUS, PIXEL, VIEWS = 50.0, 0.5, 9
PLATES = swirled_plates(RADIUS, seed=1)
GEOMETRY = PLATES.geometry(PIXEL)
REST, SLIDING = np.zeros((VIEWS, 3, 3)), random_poses(VIEWS, 100)
DRIFT = REST + sweep_of(GEOMETRY).ray_slopes[:, :1, None] * [4, 0, 0]  # what 4 mm of height would do to the shadows
KNEADED = {"warp": kneading(RADIUS, VIEWS, 100)}
THREE, SMOOTH = {"layers": 3}, {"space": "smooth", "amplitude": 4}
# The poses, what else the scan differs in, and the options.
ROWS = {
    "still, 3 layers": (REST, {}, THREE),
    "still, smooth": (REST, {}, SMOOTH),
    "plates as one, 1 layer": (SLIDING[:, [0, 0, 0]], {}, {}),
    "sliding by 1.5 mm, 3 layers": (0.15 * SLIDING, {}, THREE),
    "sliding, 3 layers": (SLIDING, {}, THREE),
    "sliding, 3 layers, paper's scales": (SLIDING, {"geometry": PLATES.geometry(0.25)}, THREE | {"scales": "paper"}),
    "sliding, 3 layers, 1% of the dose": (SLIDING, {"dose": 2e4}, THREE),
    "sliding, 3 layers, cut off": (
        SLIDING,
        {"geometry": tomosynthesis_geometry(shape=(150, 290), pixel_spacing=PIXEL, pixel_origin=(-72.25, -15))},
        THREE,
    ),
    "sliding, 2 layers": (SLIDING, {}, {"layers": 2}),
    "sliding, 6 layers": (SLIDING, {}, {"layers": 6}),
    "kneaded, 1 layer": (REST, KNEADED, {"amplitude": 4}),
    "kneaded, smooth": (REST, KNEADED, SMOOTH),
    "steady drift, 1 layer": (DRIFT, {}, {}),
}


def measure(name: str) -> str:
    poses, details, options = ROWS[name]
    scan = PLATES.scan(**{"geometry": GEOMETRY, "poses": poses} | details)
    grid = PLATES.grid(float(scan.geometry.column_step[0, 0]))
    result = reconstruct(
        scan, preset="tomosynthesis", size=grid.size, spacing=grid.spacing, origin=grid.origin, **options
    )
    before, after = (
        rms(np.linalg.norm(PLATES.misses(motion, poses, details.get("warp")), axis=-1))
        for motion in (still(VIEWS), result.motion)
    )
    residual, warnings = result.metrics["residual_rms"], result.metrics["warnings"]
    cells = name, f"{before:.2f}", f"{after:.3f}", f"{residual['before']:.4f}", f"{residual['after']:.4f}"
    return f"| {' | '.join(cells)} | {'; '.join(re.split('[:,.]', each)[0] for each in warnings)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    print("| case | motion, mm | error, mm | residual before | after | warning |\n|---|---|---|---|---|---|")
    with using_threads(options.threads):
        for name in ROWS:
            if any(word in name for word in options.words):
                print(measure(name), flush=True)


if __name__ == "__main__":
    main()
