"""`rtk-dynamic reconstruct` on a scan of yours, timed between two of RTK's static SART passes.

python benchmarks/whole_job.py [--cold] SCAN [flags of reconstruct]

With --cold the kernels are compiled anew, as in the first run after an installation.
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context


def yardstick():
    """Milliseconds a view of RTK's static SART, as projectors.py measures it."""
    import rtk_side
    from common import GRID, VIEWS, standard_case, timed

    case = standard_case()
    rtk_side.fdk(case, GRID)  # loads RTK
    return 1000 * timed(lambda: rtk_side.static_sart(case, GRID))[0] / VIEWS


def apart(work):
    """In a process of its own, because a child's peak memory starts from its parent's."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work).result()


def main(arguments):
    cold = "--cold" in arguments
    flags = [argument for argument in arguments if argument != "--cold"]
    before = apart(yardstick)
    with tempfile.TemporaryDirectory() as scratch:
        output = [] if {"-o", "--output"} & set(flags) else ["-o", f"{scratch}/result"]
        environment = os.environ | ({"NUMBA_CACHE_DIR": scratch} if cold else {})
        start = time.perf_counter()
        job = subprocess.Popen([sys.executable, "-m", "rtk_dynamic", "reconstruct", *flags, *output], env=environment)
        _, status, usage = os.wait4(job.pid, 0)
        seconds = time.perf_counter() - start
    if status:
        return 1
    print(f"The job took {seconds:.0f} s and {usage.ru_maxrss / 2**20:.2f} GiB.")
    print(f"RTK's static SART took {before:.0f} ms a view before it, and {apart(yardstick):.0f} after.")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]) if sys.argv[1:] else __doc__)
