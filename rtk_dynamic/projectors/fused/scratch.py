"""One thread's working memory, all for one column."""

from collections import namedtuple

import numpy as np

from .blending import PARTS
from .footprint import FOOTPRINT_FIELDS, MARGIN
from .lanes import LANES, aligned_zeros

Scratch = namedtuple("Scratch", "column line modes fields gradients changes real within whole keys groups mixed")


def scratch_for(height: int, pitch: int, modes: int, fields: int, views: int) -> Scratch:
    """Zeros for columns and panels of these lengths. They are cut from one block, since small jobs need many."""
    footprints = FOOTPRINT_FIELDS * (views + LANES)
    reals = {
        "column": height + 2 * MARGIN,
        "line": pitch + LANES + 2 * MARGIN,
        "modes": max(modes, 1) * PARTS * height,
        "fields": fields * PARTS * height,
        "gradients": PARTS * height,
        "changes": max(fields, 1) * height,
        "real": footprints,
        "within": 3 * height,
    }
    sizes = reals | {"whole": footprints, "keys": height, "groups": 2 * height, "mixed": height}
    block, parts = aligned_zeros(sum(sizes.values()) + len(sizes) * LANES), {}
    for name, size in sizes.items():
        parts[name] = block[:size] if name in reals else block[:size].view(np.int32)
        block = block[-(-size // LANES) * LANES :]
    return Scratch(**parts)
