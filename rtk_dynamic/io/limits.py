"""The largest inputs that are read. All are checked on a header or a file's length, before any data are."""

from math import prod

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.memory import memory_limit

# Chosen far above any scan or table that is expected, so that only a damaged or a wrong file meets them.
MAX_FRAMES = 100_000
MAX_SIDE = 16_384  # pixels along one side of a panel or a volume
MAX_TEXT_BYTES = 64 * 2**20


def check_size(shape: tuple[int, ...], bytes_each: int = 4) -> None:
    """Refuse images [frame or z, row, column] beyond the limits, or beyond this machine's memory."""
    size = " x ".join(str(n) for n in shape[::-1])
    if min(shape) < 1:
        raise InputError(f"a size of {size} is empty")
    if shape[0] > MAX_FRAMES or max(shape[1:]) > MAX_SIDE:
        raise InputError(f"a size of {size} is beyond the limit of {MAX_SIDE} x {MAX_SIDE} x {MAX_FRAMES}")
    needed, memory = prod(shape) * bytes_each / 2**30, memory_limit() / 2**30
    if needed > memory:
        raise InputError(f"{size} values need {needed:.1f} GiB, but this machine has {memory:.1f} GiB of memory")
