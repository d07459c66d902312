"""Show the versions, threads and back ends, and find a broken mix of wheels or missing CUDA libraries.

The exit status is 1 if something is broken. A missing GPU does not count, unless RTK cannot load without its driver.
"""

import os
import platform
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from importlib.metadata import PackageNotFoundError, version

from rtk_dynamic import __version__
from rtk_dynamic.cli.console import print_rows, say

LIBRARIES = ("numpy", "scipy", "numba", "llvmlite")
EXTRAS = ("pydicom", "h5py", "meshio", "distributed", "slicer-core")
SETTINGS = ("ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS", "CUDA_VISIBLE_DEVICES", "ITK_AUTOLOAD_PATH")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--check", action="store_true", help="also project a ball with each back end; slow")


def run(options: Namespace) -> int:
    from rtk_dynamic.core.threads import thread_count
    from rtk_dynamic.projectors.rtk.installation import WARPS_ON_CPU, cuda_devices, itk_wheels, obstacle, wheel_problems

    wheels = itk_wheels()
    problems = wheel_problems(wheels)
    rows = [("rtk-dynamic", __version__), ("python", f"{platform.python_version()} on {platform.platform()}")]
    rows += [(name, _version(name)) for name in (*LIBRARIES, *wheels, *EXTRAS)]
    rows += [("threads", str(thread_count())), ("CUDA devices", str(cuda_devices()))]
    rows += [(name, os.environ[name]) for name in SETTINGS if os.environ.get(name)]
    for name, cause in {"fused": None, "rtk": obstacle(cuda=False), "rtk-cuda": obstacle(cuda=True)}.items():
        state = f"unavailable: {cause}" if cause else "installed"
        if cause in problems:
            state = "unavailable: see the error below"
        if options.check and not cause:
            failure = _failure(name)
            state = "fails" if failure else "works"
            if failure:
                problems.append(f"the back end {name} fails: {failure}")
        if name == "rtk-cuda":
            state += f" ({WARPS_ON_CPU})"
        rows.append((f"back end {name}", state))
    print_rows(rows)
    for problem in problems:
        say(f"error: {problem}")
    return int(bool(problems))


def _version(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:
        return "not installed"


def _failure(backend: str) -> str:
    """In a child process, since a broken wheel or driver can crash the one that loads it."""
    command = [sys.executable, "-P", "-m", "rtk_dynamic.projectors.trial", backend]
    child = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
    if child.returncode in (0, 1):
        return (child.stderr.strip().splitlines() or ["without a message"])[-1] if child.returncode else ""
    return f"it crashed with the status {child.returncode}"
