"""Running the scans of a batch so that none can end the others: in child processes, or on a Dask cluster."""

import multiprocessing
import time
import uuid
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, NamedTuple

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.privacy import private_path

from .console import EXPECTED, explain, progress_bar, say

if TYPE_CHECKING:
    from distributed import Future

DIED = "its process died, perhaps for lack of memory"


class Outcome(NamedTuple):
    """`status` is "waiting", "done", "skipped" or "failed"."""

    status: str
    seconds: float | None = None
    error: str = ""


def attempt(job: Namespace) -> Outcome:
    """Reconstruct one scan, with the options of the reconstruct command, and return any failure as text."""
    from rtk_dynamic.io.results.folder import REPORT, is_result, read_result
    from rtk_dynamic.report.page import write_report

    from .job import reconstruct_to_folder

    start = time.monotonic()
    try:
        # An earlier attempt may have been stopped after it wrote the result.
        if job.overwrite or not is_result(job.output):
            with progress_bar(job.output.name) as progress:
                reconstruct_to_folder(job, progress, lambda warnings: None)
        elif not (job.output / REPORT).exists():
            write_report(job.output / REPORT, read_result(job.output))
    except Exception as error:
        cause = explain(error) if isinstance(error, EXPECTED) else f"{type(error).__name__}: {explain(error)}"
        return Outcome("failed", time.monotonic() - start, without_folders(cause, job))
    return Outcome("done", time.monotonic() - start)


def without_folders(text: str, job: Namespace) -> str:
    """The folders of an archive may be named after patients in any manner, so none is named at all."""
    for folder in (job.scan, *job.scan.parents)[:-1]:
        for spelling in (str(folder), private_path(folder)):
            text = text.replace(spelling, "SCAN" if folder == job.scan else "...")
    return text


def _answer(job: Namespace, pipe: Connection) -> None:
    with suppress(KeyboardInterrupt):
        pipe.send(attempt(job))


def run_here(jobs: list[Namespace]) -> Iterator[tuple[Namespace, Outcome]]:
    """One scan after another, each in a process of its own, which a crash or a lack of memory may take."""
    context = multiprocessing.get_context("spawn")
    for job in jobs:
        receiver, sender = context.Pipe(duplex=False)
        child = context.Process(target=_answer, args=(job, sender), daemon=True)
        child.start()
        sender.close()
        with receiver:
            try:
                outcome = receiver.recv()
            except EOFError:
                outcome = Outcome("failed", error=DIED)
        child.join()
        yield job, outcome


def run_on_cluster(jobs: list[Namespace], address: str) -> Iterator[tuple[Namespace, Outcome]]:
    """One task a scan. The scheduler gives the scan of a lost worker to another, which finds its checkpoint.

    It blames a worker's death on all of that worker's tasks, even those that wait, and after a few deaths it gives them
    up together. So each of those gets a last attempt on its own, once the others are done.
    """
    from distributed import Client, as_completed

    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers ({explain(error)})") from None
    with client:
        if not client.nthreads():
            say("the scheduler has no workers yet; waiting for one")
        tasks, suspects = {client.submit(attempt, job, key=_key(job)): job for job in jobs}, []
        for task in as_completed(tasks, loop=client.loop):
            job = tasks.pop(task)
            if outcome := _outcome(task, job):
                yield job, outcome
            else:
                suspects.append(job)
        for job in suspects:
            key = _key(job)
            outcome = _outcome(client.submit(_last_attempt, job, f"begun-{key}", key=key), job)
            yield job, outcome or Outcome("failed", error=DIED)


def _key(job: Namespace) -> str:
    """Keys show in the cluster's logs and dashboard, so they hold only the neutral name."""
    return f"{job.output.name}-{uuid.uuid4().hex}"


def _outcome(task: "Future", job: Namespace) -> Outcome | None:
    """It waits for the task. None says that the scheduler gave it up with the workers that died."""
    from distributed import KilledWorker

    try:
        return task.result()
    except KilledWorker:
        return None
    except Exception as error:
        cause = without_folders(f"{type(error).__name__}: {explain(error)}", job)
        return Outcome("failed", error=f"the cluster could not run it ({cause})")
    finally:
        task.release()  # or the loss of its worker would have it run again


def _last_attempt(job: Namespace, mark: str) -> Outcome:
    """The scheduler keeps the `mark`, so that a scan that kills this worker too is not run on further ones."""
    from distributed import Event

    begun = Event(mark)
    try:
        if begun.is_set():
            return Outcome("failed", error=DIED)
        begun.set()
        return attempt(job)
    finally:
        begun.clear()
