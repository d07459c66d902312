"""The limits that a container or a batch system such as Slurm sets through Linux's control groups, version 1 or 2."""

from collections.abc import Iterator
from math import ceil
from pathlib import Path

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_limits() -> Iterator[int]:
    """In bytes, one for each group that has any."""
    for group in _groups("memory"):
        limit = _text(group / "memory.max") or _text(group / "memory.limit_in_bytes")
        if limit.isdigit():  # "max" stands for none
            yield int(limit)


def core_limits() -> Iterator[int]:
    """The cores that each quota of CPU time keeps busy, rounded up."""
    for group in _groups("cpu"):
        both = _text(group / "cpu.max") or f"{_text(group / 'cpu.cfs_quota_us')} {_text(group / 'cpu.cfs_period_us')}"
        quota, _, period = both.partition(" ")
        if quota.isdigit() and period.isdigit():  # "max" and -1 stand for none
            yield ceil(int(quota) / int(period))


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of all above it, which bind it too."""
    for line in _text(MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        root = CGROUPS / controller if controllers else CGROUPS  # version 2 has one tree for all
        group = Path(path.lstrip("/"))
        yield from (root / folder for folder in (group, *group.parents))


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
