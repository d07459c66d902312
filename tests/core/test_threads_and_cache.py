import os
import subprocess
import sys
import threading
from itertools import combinations

import numpy as np
import pytest
from scipy import ndimage

from rtk_dynamic.core.threads import in_parallel, thread_count, using_threads
from rtk_dynamic.projectors.fused.sharing import rounds_of_tiles

DISC = np.argwhere(np.hypot(*np.mgrid[-60:60, -60:60]) < 58)
KERNEL = """
from rtk_dynamic.core.compiled import kernel
from part import part

@kernel
def whole():
    return part()

print(whole(), sum(whole.stats.cache_hits.values()))
"""


def test_as_many_jobs_run_at_once_as_there_are_threads():
    together = threading.Barrier(5, timeout=60)

    def work(job):
        together.wait()
        return job, threading.get_ident(), thread_count()

    with using_threads(5):
        jobs, workers, within = zip(*in_parallel(work, range(20)), strict=True)
        assert jobs == tuple(range(20)) and len(set(workers)) == 5 and set(within) == {1} and thread_count() == 5


@pytest.mark.parametrize("in_caller", [False, True])
def test_a_failure_in_any_thread_reaches_the_caller(in_caller):
    together, caller = threading.Barrier(2, timeout=60), threading.get_ident()

    def work(job):
        together.wait()
        return [][0] if (threading.get_ident() == caller) == in_caller else job

    with using_threads(2), pytest.raises(IndexError):
        in_parallel(work, range(2))


def written_by(columns, reach):
    """A sample within `reach` of a column goes to the voxels below and above it."""
    mask = np.zeros((120, 120), bool)
    mask[tuple(columns.T)] = True
    near = ndimage.maximum_filter(mask, 2 * np.ceil(reach).astype(int) + 1)
    return ndimage.maximum_filter(near, 2)


@pytest.mark.parametrize("threads", [1, 2, 3, 8, 64])
@pytest.mark.parametrize("reach", [(0, 0), (2.5, 0.5), (3, 9), (200, 1), (200, 200)])
def test_tiles_that_run_together_write_to_different_voxels(threads, reach):
    rounds = rounds_of_tiles(DISC, np.array(reach), threads)
    assert sorted(map(tuple, np.concatenate([tile for tiles in rounds for tile in tiles]))) == list(map(tuple, DISC))
    for tiles in rounds:
        for one, other in combinations([written_by(tile, reach) for tile in tiles], 2):
            assert not (one & other).any()


@pytest.mark.parametrize("threads", [2, 4, 16])
def test_there_are_tiles_for_all_threads_though_the_motion_is_large(threads):
    assert min(len(tiles) for tiles in rounds_of_tiles(DISC, np.array([3, 3]), threads) if tiles) >= threads


def run_kernel(folder, answer, **environment):
    (folder / "part.py").write_text(f"import numba\npart = numba.njit(lambda: {answer})\n")
    if not (folder / "whole.py").exists():
        (folder / "whole.py").write_text(KERNEL)
    return run_python(folder, ["whole.py"], **environment)


def run_python(folder, arguments, **environment):
    """What a kernel gives in a new process, and whether its code came from the cache."""
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", *arguments]
    done = subprocess.run(command, cwd=folder, env=inherited | environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    return tuple(map(int, done.stdout.split()))


def test_compiled_code_is_kept_until_a_file_that_it_imports_changes(tmp_path):
    assert [run_kernel(tmp_path, answer) for answer in (1, 1, 2)] == [(1, 0), (1, 1), (2, 0)]


def test_compiled_code_is_dropped_when_a_constant_in_another_folder_changes(tmp_path):
    files = {
        "__init__.py": "",
        "fused/whole.py": KERNEL.replace("from part import part", "from . import parts").replace(
            "part()", "parts.one()"
        ),
        "fused/parts.py": "import numba\nfrom ..motion.density import LUNG\none = numba.njit(lambda: LUNG)\n",
        "motion/density.py": "from suite.motion.tables import LUNG\n",
        "motion/tables.py": "LUNG = 1\n",
    }

    def run_with(changes):
        for name, text in changes.items():
            file = tmp_path / "suite" / name
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text)
        return run_python(tmp_path, ["-c", "import suite.fused.whole"])

    assert run_with(files) == (1, 0)
    assert run_with({"motion/unused.py": "LUNG = 3\n"}) == (1, 1)
    assert run_with({"motion/tables.py": "LUNG = 2\n"}) == (2, 0)


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is chosen by XDG_CACHE_HOME")
@pytest.mark.parametrize(("cache", "hits"), [("home", 1), ("__pycache__/home", 0)])
def test_an_install_folder_that_cannot_be_written(tmp_path, cache, hits):
    (tmp_path / "__pycache__").touch()  # a file in the folder's place stops root too
    runs = [run_kernel(tmp_path, 1, XDG_CACHE_HOME=str(tmp_path / cache)) for _ in range(2)]
    assert runs == [(1, 0), (1, hits)]
