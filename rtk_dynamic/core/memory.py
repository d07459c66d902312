"""How much memory this process may use."""

import psutil

from .cgroups import memory_limits


def memory_limit() -> int:
    """In bytes: the machine's memory, or less where a container or a batch system such as Slurm sets a limit."""
    return min([psutil.virtual_memory().total, *memory_limits()])
