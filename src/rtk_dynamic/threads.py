"""Sharing work between cores. Compiled kernels release the GIL, so plain threads are enough."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from threadpoolctl import threadpool_limits

from .arrays import Array
from .errors import InputError

Job = TypeVar("Job")
Answer = TypeVar("Answer")

VOXELS_A_SLAB = 2**18

_chosen: ContextVar[int | None] = ContextVar("threads", default=None)


def thread_count() -> int:
    """The number chosen by `using_threads`, or else every core that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _chosen.get() or cores or 1


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Run on `count` threads; None keeps the present number."""
    if count is not None and count < 1:
        raise InputError(f"threads must be at least 1, not {count}")
    token = _chosen.set(count or _chosen.get())
    try:
        # Idle BLAS threads spin, and would take the cores from the projector.
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        _chosen.reset(token)


def in_parallel(work: Callable[[Job], Answer], jobs: Iterable[Job]) -> list[Answer]:
    """`work` applied to each job, in order."""
    jobs = list(jobs)
    workers = min(thread_count(), len(jobs))
    if workers <= 1:
        return [work(job) for job in jobs]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(work, jobs))


def in_slabs(work: Callable[[slice], object], volume: Array) -> None:
    """`work` applied to slices that part the volume's first axis into slabs, each small enough for a core's cache."""
    step = max(VOXELS_A_SLAB * len(volume) // volume.size, 1)
    in_parallel(work, [slice(first, min(first + step, len(volume))) for first in range(0, len(volume), step)])
