"""A scan that kills each worker that runs it, on a cluster of one worker."""

from argparse import Namespace
from pathlib import Path

import dask
import psutil
from distributed import LocalCluster, WorkerPlugin

from rtk_dynamic.cli import runners
from rtk_dynamic.cli.runners import DIED, Outcome, run_on_cluster


class DeadlyScans(WorkerPlugin):
    """On each worker, also on one that is started anew, it stands in for the reconstruction."""

    def setup(self, worker):
        runners.attempt = self.attempt

    @staticmethod
    def attempt(job):
        with job.output.open("a") as record:
            record.write("begun\n")
        if job.deadly:
            psutil.Process().kill()
        return Outcome("done")


def test_a_scan_that_kills_its_workers_fails_alone(tmp_path):
    jobs = [Namespace(scan=Path("scan"), output=tmp_path / name, deadly=name == "b") for name in "abcd"]
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    # With the usual three allowed failures, the same takes three more workers.
    scheduling = {"distributed.scheduler.allowed-failures": 0, "distributed.scheduler.worker-saturation": "inf"}
    with dask.config.set(scheduling), LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster:
        with cluster.get_client() as client:
            client.register_plugin(DeadlyScans())
        outcomes = [(job.output.name, outcome) for job, outcome in run_on_cluster(jobs, cluster.scheduler_address)]
    done = Outcome("done")
    assert sorted(outcomes) == [("a", done), ("b", Outcome("failed", error=DIED)), ("c", done), ("d", done)]
    assert (tmp_path / "b").read_text() == "begun\n" * 2
