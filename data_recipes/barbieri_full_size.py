"""One case at the size of Barbieri et al. 2024: 9 views of 2394 × 2850 pixels of 0.1 mm, into 30 slices of that size.

python data_recipes/barbieri_full_size.py [--coarser N] [--threads N]
"""

import argparse
import resource
import sys
import time

import numpy as np
from barbieri_tables import sharpness

from rtk_dynamic import reconstruct, tomosynthesis_geometry
from rtk_dynamic.core.threads import using_threads
from rtk_dynamic.phantoms.plates import BOTTOM, PLATES, SHEETS, random_poses, swirled_plates
from rtk_dynamic.reconstruction.metrics import rms


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--coarser", type=int, default=1, help="pixels and voxels that are N times as wide")
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    pixel, rows, columns = 0.1 * options.coarser, 2394 // options.coarser, 2850 // options.coarser
    plates, poses = swirled_plates(), random_poses(9, 0)
    size, origin = (columns, rows, PLATES * SHEETS), ((1 - columns) * pixel / 2, (1 - rows) * pixel / 2, BOTTOM + 0.5)
    clocks = [(time.perf_counter(), time.process_time())]
    with using_threads(options.threads):
        scan = plates.scan(tomosynthesis_geometry(shape=(rows, columns), pixel_spacing=pixel), poses)
        clocks.append((time.perf_counter(), time.process_time()))
        result = reconstruct(
            scan, preset="tomosynthesis", layers=PLATES, size=size, spacing=(pixel, pixel, 1), origin=origin
        )
        clocks.append((time.perf_counter(), time.process_time()))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    residual = result.metrics["residual_rms"]
    print(f"9 views of {rows} × {columns} pixels of {pixel:g} mm")
    for name, (wall, cpu) in zip(("simulation", "reconstruction"), np.diff(clocks, axis=0), strict=True):
        print(f"{name}: {wall:.0f} s, {cpu:.0f} s of CPU")
    print(f"peak memory: {peak / 2**30:.2f} GiB")
    print(f"displacement error: {rms(np.linalg.norm(plates.misses(result.motion, poses), axis=-1)):.3f} mm")
    print(f"residual: {residual['before']:.4f} before, {residual['after']:.4f} after", *result.metrics["warnings"])
    for speck, diameter in zip(plates.specks()[:, 0], plates.diameters, strict=True):
        before, after = (
            1000 * sharpness(each, result.grid, speck, diameter) for each in (result.static, result.volume)
        )
        print(f"sharpness × 1000 of the {1000 * diameter:.0f} µm speck: {before:.1f} before, {after:.1f} after")


if __name__ == "__main__":
    main()
