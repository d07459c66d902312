"""Sharing work between cores. Compiled kernels release the GIL, so plain threads are enough."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from .cgroups import core_limits
from .errors import InputError

Job = TypeVar("Job")
Answer = TypeVar("Answer")

VOXELS_A_SLAB = 2**18  # 1 MiB of float32, about a core's cache
WORTH_A_THREAD = 2**15  # numbers; fewer are done before a helper has woken

_chosen: ContextVar[int | None] = ContextVar("threads", default=None)
_blas_limited: ContextVar[bool] = ContextVar("blas_limited", default=False)


def thread_count() -> int:
    """The number chosen by `using_threads`, or else every core that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _chosen.get() or min([cores or 1, *_quotas()])


@cache
def _quotas() -> tuple[int, ...]:
    """Read once, since every parallel loop asks. Threads beyond a quota would only be throttled."""
    return tuple(core_limits())


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Run on `count` threads; None keeps the present number."""
    if count is not None and count < 1:
        raise InputError(f"threads must be at least 1, not {count}")
    token, limited = _chosen.set(count or _chosen.get()), _blas_limited.set(True)
    try:
        # Idle BLAS threads spin, and would take the cores from the projector.
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        _chosen.reset(token)
        _blas_limited.reset(limited)


def blas_is_limited() -> bool:
    """Within `using_threads`, a matrix product runs on one core unless it is parted."""
    return _blas_limited.get()


def in_parallel(work: Callable[[Job], Answer], jobs: Iterable[Job]) -> list[Answer]:
    """`work` applied to each job, in order. Each job has one thread to itself."""
    waiting, threads = deque(enumerate(jobs)), thread_count()
    if min(threads, len(waiting)) <= 1:
        return [work(job) for _, job in waiting]
    answers: dict[int, Answer] = {}

    def take_jobs() -> None:
        token = _chosen.set(1)
        try:
            for number, job in _taken_from(waiting):
                answers[number] = work(job)
        finally:
            waiting.clear()  # after a failure, nothing more is begun
            _chosen.reset(token)

    # The caller works too, so a helper that is slow to wake holds nothing up.
    helpers = [_helpers(threads - 1).submit(take_jobs) for _ in range(min(threads, len(waiting)) - 1)]
    try:
        take_jobs()
    finally:
        begun = [helper for helper in helpers if not helper.cancel()]
        wait(begun)
    for helper in begun:
        helper.result()
    return [answers[number] for number in range(len(answers))]


def _taken_from(waiting: deque[Job]) -> Iterator[Job]:
    with suppress(IndexError):
        while True:
            yield waiting.popleft()


@cache
def _helpers(count: int) -> ThreadPoolExecutor:
    """Kept between calls: on a busy virtual machine, starting a thread takes milliseconds."""
    return ThreadPoolExecutor(count, "rtk-dynamic")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.cache_clear)


def runs(count: int, length: int) -> list[slice]:
    """Slices of at most this length, and at least 1, that part so many places."""
    step = max(length, 1)
    return [slice(first, min(first + step, count)) for first in range(0, count, step)]


def thread_runs(count: int, size: int) -> list[slice]:
    """A slice for each thread of so many places, which each hold `size` numbers; fewer if that is little work."""
    threads = max(min(thread_count(), count * size // WORTH_A_THREAD), 1)
    return runs(count, -(-count // threads))


def in_slabs(work: Callable[[slice], object], volume: NDArray[Any]) -> None:
    """`work` applied to slices that part the volume's first axis into slabs, each small enough for a core's cache."""
    in_parallel(work, runs(len(volume), VOXELS_A_SLAB * len(volume) // volume.size))
