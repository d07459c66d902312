"""The memory and the cores that a container or a batch system grants."""

import os

import psutil
import pytest
from small_chest import chest

from rtk_dynamic import InputError, reconstruct
from rtk_dynamic.core import cgroups, memory, threads

NONE_IN_VERSION_1 = 9223372036854771712


@pytest.fixture
def confine(tmp_path, monkeypatch):
    def confine(membership, files):
        for name, text in {"cgroup": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(cgroups, "CGROUPS", tmp_path)
    threads._quotas.cache_clear()
    yield confine
    threads._quotas.cache_clear()


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": 2**28}),
        ("0::/job/step", {"job/memory.max": 2**28, "job/step/memory.max": "max"}),
        ("5:cpu,cpuacct:/\n4:memory:/docker/abc\n0::/", {"memory/memory.limit_in_bytes": 2**28}),
        (
            "4:memory:/job",
            {"memory/memory.limit_in_bytes": NONE_IN_VERSION_1, "memory/job/memory.limit_in_bytes": 2**28},
        ),
    ],
    ids=["container", "batch job", "container, version 1", "batch job, version 1"],
)
def test_a_run_beyond_the_limit_is_refused(confine, membership, files):
    confine(membership, files)
    assert memory.memory_limit() == 2**28
    with pytest.raises(InputError, match=r"container has 0\.2 GiB"):
        reconstruct(chest()[0], spacing=8)


def test_without_a_limit_the_machine_decides(confine):
    assert memory.memory_limit() == psutil.virtual_memory().total  # no control groups, as on Windows
    confine("0::/", {"memory.max": "max"})
    assert memory.memory_limit() == psutil.virtual_memory().total


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "20000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        ("0::/job/step", {"job/cpu.max": "200000 50000", "job/step/cpu.max": "max 100000"}, 4),
        ("5:cpu,cpuacct:/docker/abc\n0::/", {"cpu/cpu.cfs_quota_us": 200000, "cpu/cpu.cfs_period_us": 100000}, 2),
        ("5:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_threads_keep_to_a_quota_unless_they_are_chosen(confine, monkeypatch, membership, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    confine(membership, files)
    assert threads.thread_count() == expected
    with threads.using_threads(8):
        assert threads.thread_count() == 8
