"""Our projector and SART beside RTK's, on 200 × 128 × 200 voxels and 256² pixels. Exits with 1 on a missed target."""

import sys

import itk
import numpy as np
import rtk_side
from common import make_case, print_table, three_modes, timed

from rtk_dynamic import Grid, rms
from rtk_dynamic.motion.model import still
from rtk_dynamic.projectors.backends import backend_named
from rtk_dynamic.reconstruction.sart import Sart
from rtk_dynamic.threads import thread_count, using_threads

VIEWS, GRID = 48, Grid((200, 128, 200), 2.0)
TARGETS = {"RTK and ITK: compensated SART pass": 15, "RTK: static SART pass": 5}
OURS = "fused: compensated SART pass"


def our_work(case, volume, motion):
    backend, views, projections = backend_named("fused"), np.arange(VIEWS), case.scan.projections
    projector = backend(case.scan.geometry, GRID)
    sart = Sart(projector, backend)
    return {
        "fused: static forward projection": lambda: projector.forward(volume, still(VIEWS), views),
        "fused: moving forward projection": lambda: projector.forward(volume, motion, views),
        "fused: moving back projection": lambda: projector.back(projections, motion, views),
        OURS: lambda: sart.run(projections, motion, [1], volume),
    }


def their_work(case, volume, motion):
    both, image = rtk_side.Composition(case, GRID, motion), rtk_side.volume_image(volume, GRID)
    views, projections = range(VIEWS), case.scan.projections
    return {
        "RTK and ITK: moving forward projection": lambda: [both.forward(image, k, both.field(k))[0] for k in views],
        "RTK and ITK: moving back projection": lambda: all(
            both.back(projections[[k]], k, both.field(k)) for k in views
        ),
        "RTK and ITK: compensated SART pass": lambda: both.sart(volume),
        "RTK: static Joseph projection": lambda: rtk_side.joseph(case, image),
        "RTK: static SART pass": lambda: rtk_side.static_sart(case, GRID),
        "RTK: FDK": lambda: rtk_side.fdk(case, GRID),
    }


def machine_limits():
    """Single-precision flops a second in a matrix product, and bytes a second in a large copy."""
    matrix, block = np.ones((2048, 2048), "f4"), np.ones(2**26, "f4")
    target = block.copy()
    return 2 * 2048**3 / timed(lambda: matrix @ matrix, 3)[0], 2 * block.nbytes / timed(
        lambda: np.copyto(target, block), 3
    )[0]


def main():
    case = make_case(VIEWS, (256, 256), 2.4)
    volume, motion = case.thorax.volume(0, GRID, 1), three_modes(GRID, case.thorax.breathing)
    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(thread_count())
    ours = our_work(case, volume, motion)
    with using_threads(None):
        found = {name: timed(work, 3) for name, work in ours.items()}
    with using_threads(1):
        alone = {name: timed(work, 2)[0] for name, work in ours.items()}
    found |= {name: timed(work) for name, work in their_work(case, volume, motion).items()}

    def milliseconds(seconds):
        return f"{1000 * seconds / VIEWS:.1f}" if seconds else ""

    print_table(
        ["work", f"ms a view, {thread_count()} threads", "1 thread", "million voxels a second"],
        [
            (name, milliseconds(seconds), milliseconds(alone.get(name)), f"{VIEWS * GRID.count / seconds / 1e6:.0f}")
            for name, (seconds, _) in found.items()
        ],
    )
    fused, composed = (np.array(found[f"{who}: moving forward projection"][1]) for who in ("fused", "RTK and ITK"))
    print(f"The two moving forward projections differ by {rms(fused - composed) / rms(composed):.2%}.")
    flops, traffic = machine_limits()
    print(f"A matrix product reaches {flops / 1e9:.0f} Gflop/s, and one thread copies {traffic / 1e9:.1f} GB/s.")
    ratios = {name: found[name][0] / found[OURS][0] for name in TARGETS}
    for name, ratio in ratios.items():
        print(f"Our pass is {ratio:.1f} times as fast as '{name}'; the target is {TARGETS[name]}.")
    return any(ratios[name] < target for name, target in TARGETS.items())


if __name__ == "__main__":
    sys.exit(main())
