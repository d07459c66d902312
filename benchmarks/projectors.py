"""Our projector and SART beside RTK's, on 200 × 128 × 200 voxels and 256² pixels. Exits with 1 on a missed target."""

import sys
from functools import partial

import itk
import numpy as np
import rtk_side
from common import GRID, VIEWS, print_table, standard_case, three_modes, timed

from rtk_dynamic import rms
from rtk_dynamic.core.grid import resample
from rtk_dynamic.core.threads import in_parallel, thread_count, using_threads
from rtk_dynamic.motion.model import still
from rtk_dynamic.pipeline.preprocessing import preprocess
from rtk_dynamic.pipeline.schedule import Request
from rtk_dynamic.projectors.backends import backend_named
from rtk_dynamic.reconstruction.sart import Sart

TARGETS = {"RTK and ITK: compensated SART pass": 20, "RTK: static SART pass": 5}
OURS, FORWARD = "fused: compensated SART pass", "fused: moving forward projection"
WITHOUT_AIR = "fused: the same pass, skipping air"  # as every preset runs it; the targets are held without this help
ROUNDS, SECONDS_EACH = 3, 6
# For one voxel in one view: 18 to add three modes, 19 to find the cell, 21 to interpolate, 29 for the footprint.
OPERATIONS = 87
# Projecting view by view must at least read the voxel and its three modes.
BYTES = 4 + 3 * 12
INNER_ROWS = slice(68, 188)  # these miss the volume's ends, beyond which ITK's warper reads 0 and we read the edge


def our_work(case, volume, motion):
    backend, views, projections = backend_named("fused"), np.arange(VIEWS), case.scan.projections
    projector = backend(case.scan.geometry, GRID)
    sart = Sart(projector, backend)
    carved, matter = preprocess(Request(case.scan, backend, GRID.spacing, GRID.size, None, False)).support
    support = resample(matter.astype("f4"), carved, GRID) > 0.5
    skipping = Sart(backend(case.scan.geometry, GRID, support=support), backend, support=support)
    return {
        "fused: static forward projection": lambda: projector.forward(volume, still(VIEWS), views),
        FORWARD: lambda: projector.forward(volume, motion, views),
        "fused: moving back projection": lambda: projector.back(projections, motion, views),
        OURS: lambda: sart.run(projections, motion, [1], volume),
        WITHOUT_AIR: lambda: skipping.run(projections, motion, [1], volume),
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
    """Single-precision flops a second in a matrix product, and bytes a second in a large copy, on all threads."""
    matrix, blocks = np.ones((2048, 2048), "f4"), np.ones((thread_count(), 2, 2**25), "f4")
    copying = timed(lambda: in_parallel(lambda pair: np.copyto(*pair), blocks), 5)[0]
    return 2 * 2048**3 / timed(lambda: matrix @ matrix, 5)[0], blocks.nbytes / copying


def on_threads(count, work):
    with using_threads(count):
        return work()


def mean_seconds(work):
    """Short work is repeated, or one busy moment of the machine would decide it."""
    seconds = []
    while sum(seconds) < SECONDS_EACH:
        seconds.append(timed(work)[0])
    return np.mean(seconds)


def main():
    case = standard_case()
    volume, motion = case.thorax.volume(0, GRID, 1), three_modes(GRID, case.thorax.breathing)
    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(thread_count())
    ours, theirs = our_work(case, volume, motion), their_work(case, volume, motion)
    work = {name: partial(on_threads, None, each) for name, each in ours.items()} | theirs
    work |= {(name, 1): partial(on_threads, 1, each) for name, each in ours.items()}
    # In turn, so that a machine whose speed drifts treats both sides alike. The median also drops the first loading.
    rounds = [{name: mean_seconds(each) for name, each in work.items()} for _ in range(ROUNDS)]
    seconds = {name: np.median([each[name] for each in rounds]) for name in work}
    rates = {name: VIEWS * GRID.count / seconds[name] / 1e6 for name in (*ours, *theirs)}

    def milliseconds(name):
        return f"{1000 * seconds[name] / VIEWS:.1f}" if name in seconds else ""

    print_table(
        ["work", f"ms a view, {thread_count()} threads", "1 thread", "million samples a second"],
        [(name, milliseconds(name), milliseconds((name, 1)), f"{rate:.0f}") for name, rate in rates.items()],
    )
    fused, composed = (
        np.array(work[name]())[:, INNER_ROWS] for name in (FORWARD, "RTK and ITK: moving forward projection")
    )
    print(f"The two moving forward projections differ by {rms(fused - composed) / rms(composed):.3%}.")
    flops, traffic = machine_limits()
    for limit, ceiling in (
        (f"A matrix product reaches {flops / 1e9:.0f} Gflop/s", flops / OPERATIONS / 1e6),
        (f"A copy reaches {traffic / 1e9:.0f} GB/s", traffic / BYTES / 1e6),
    ):
        print(f"{limit}: {ceiling:.0f} million samples a second, of which forward has {rates[FORWARD] / ceiling:.0%}.")
    for name, target in TARGETS.items():
        ratio, skipping = seconds[name] / seconds[OURS], seconds[name] / seconds[WITHOUT_AIR]
        print(f"Against '{name}': {ratio:.1f} times as fast, and {skipping:.1f} skipping air. The target is {target}.")
    return any(seconds[name] / seconds[OURS] < target for name, target in TARGETS.items())


if __name__ == "__main__":
    sys.exit(main())
