"""Time and memory of one SART pass and one P-DVC step, as views, voxels and motion unknowns each grow tenfold."""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from common import make_case, print_table, three_modes, timed

from rtk_dynamic import Grid
from rtk_dynamic.core.threads import using_threads
from rtk_dynamic.estimation.misfit import Misfit
from rtk_dynamic.estimation.pdvc import MotionPrior, Pdvc
from rtk_dynamic.estimation.priors import Rhythm
from rtk_dynamic.motion.bases.splines import SplineBasis
from rtk_dynamic.projectors.backends import backend_named
from rtk_dynamic.reconstruction.sart import Sart

# Views, voxel size and element size in mm, and threads.
CASES = {
    "base": (100, 6.0, 40.0, 2),
    "views × 10": (1000, 6.0, 40.0, 2),
    "voxels × 10": (100, 2.78, 40.0, 2),
    "unknowns × 10": (100, 6.0, 15.0, 2),
    "voxels × 10, 1 thread": (100, 2.78, 40.0, 1),
    "voxels × 10, 8 threads": (100, 2.78, 40.0, 8),
}


def measure(views, voxel, element, threads):
    case, grid = make_case(views, (48, 64), 9.0), Grid(np.round(np.array([384, 288, 384]) / voxel), voxel)
    volume, motion = case.thorax.volume(0, grid, 1), three_modes(grid, case.thorax.breathing)
    backend, basis = backend_named("fused"), SplineBasis(motion.control_grid, element)
    with using_threads(threads):
        projector = backend(case.scan.geometry, grid)
        sart = Sart(projector, backend)
        misfit = Misfit(projector, case.scan.projections, np.ones((1, 1, 1), "f4"), np.arange(views), 2.0)
        pdvc = Pdvc(misfit, basis, MotionPrior([1e-3] * 3, [Rhythm(1)] * 3), volume, motion, np.arange(views), None)
        times = (
            timed(lambda: sart.run(case.scan.projections, motion, [1], volume), 2)[0],
            timed(pdvc.cycle, 2)[0],
        )
    unknowns = basis.reduce(motion.modes).size
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return views, f"{grid.count:,}", f"{unknowns:,}", *(f"{seconds:.2f}" for seconds in times), f"{peak:.0f}"


def main():
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:  # each has its own peak memory
        rows = [(name, *pool.submit(measure, *sizes).result()) for name, sizes in CASES.items()]
    print_table(["case", "views", "voxels", "unknowns in space", "SART pass, s", "P-DVC step, s", "peak MiB"], rows)


if __name__ == "__main__":
    main()
