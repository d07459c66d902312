"""Fields on the control grid, packed for the kernels as [a, b, c // LANES, field, part, lane] in voxels.

Along c they are interpolated to the volume's voxels here, once; along a and b the kernels do that for each column.
"""

from collections import namedtuple
from collections.abc import Callable

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.compiled import borrowing_kernel, inlined
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.threads import in_parallel, in_slabs
from rtk_dynamic.motion.density import add_derivative_transposed, divergence

from .blending import PARTS
from .lanes import LANES, aligned_zeros
from .layout import Layout

# `steps` are the distances in memory between nodes along a, b and c, and `components` those from x to a, b and c.
# Voxel c lies `fraction[c]` of the way from the node `lower[c]` to `upper[c]`.
Placing = namedtuple("Placing", "steps components per_mm lower upper fraction")


def pack(layout: Layout, fields: Array, control_grid: Grid) -> Array:
    """From fields [field, xyz, z, y, x] in mm."""
    na, nb, _ = (control_grid.size[axis] for axis in layout.axes)
    packed = aligned_zeros((na, nb, layout.height // LANES, len(fields), PARTS, LANES))
    if len(fields):
        nodes = np.ascontiguousarray(fields, np.float32).view()
        divergences = np.array(in_parallel(lambda field: divergence(field, control_grid), nodes))
        nodes.flags.writeable = divergences.flags.writeable = False  # as modes are; each kind would be compiled anew
        _in_slabs(_pack, nodes, divergences, _placing(layout, control_grid), packed)
    return packed


def unpack(layout: Layout, packed: Array, control_grid: Grid) -> Array:
    """The transpose of `pack`."""
    fields = np.zeros((packed.shape[3], 3, *control_grid.shape), np.float32)
    if len(fields):
        divergences = np.zeros(fields[:, 0].shape, np.float32)
        _in_slabs(_unpack, fields, divergences, _placing(layout, control_grid), packed)
        in_parallel(
            lambda job: add_derivative_transposed(divergences[job[0]], control_grid, job[1], fields[job]),
            np.ndindex(fields.shape[:2]),
        )
    return fields


def _in_slabs(kernel: Callable[..., None], fields: Array, divergences: Array, placing: Placing, packed: Array) -> None:
    flat = fields.reshape(len(fields), -1), divergences.reshape(len(fields), -1)
    in_slabs(lambda slab: kernel(*flat, placing, packed, (slab.start, slab.stop)), packed)


def _placing(layout: Layout, control_grid: Grid) -> Placing:
    (nx, ny, _), axes, places = control_grid.size, layout.axes, layout.nodes(control_grid)[2]
    lower = places.astype(np.int64)
    return Placing(
        np.array([1, nx, nx * ny])[list(axes)],
        control_grid.count * np.array(axes),
        1 / np.array(layout.samples.spacing, np.float32)[list(axes)],
        lower,
        np.minimum(lower + 1, control_grid.size[axes[2]] - 1),
        (places - lower).astype(np.float32),
    )


@inlined
def _around(fields: Array, divergences: Array, placing: Placing, a: int, k: int, part: int, c: int) -> tuple:
    """The lines of nodes along b below and above voxel c, from nodes [field, place], and their weights."""
    nodes = fields[k, placing.components[part] :] if part < 3 else divergences[k]
    first, step = a * placing.steps[0], placing.steps[2]
    scale = placing.per_mm[part] if part < 3 else np.float32(1)
    upper = scale * placing.fraction[c]
    return nodes[first + placing.lower[c] * step :], nodes[first + placing.upper[c] * step :], scale - upper, upper


@borrowing_kernel
def _pack(fields: Array, divergences: Array, placing: Placing, packed: Array, slab: tuple) -> None:
    """Fill a slab of `packed` along a."""
    step = placing.steps[1]
    for a in range(slab[0], slab[1]):
        for k, part, c in np.ndindex(len(fields), PARTS, len(placing.lower)):
            low, high, lower, upper = _around(fields, divergences, placing, a, k, part, c)
            line = packed[a, :, c // LANES, k, part, c % LANES]
            for b in range(len(line)):
                line[b] = lower * low[np.uint64(b * step)] + upper * high[np.uint64(b * step)]


@borrowing_kernel
def _unpack(fields: Array, divergences: Array, placing: Placing, packed: Array, slab: tuple) -> None:
    """Add the transpose of `_pack` to the nodes."""
    step = placing.steps[1]
    for a in range(slab[0], slab[1]):
        for k, part, c in np.ndindex(len(fields), PARTS, len(placing.lower)):
            low, high, lower, upper = _around(fields, divergences, placing, a, k, part, c)
            line = packed[a, :, c // LANES, k, part, c % LANES]
            for b in range(len(line)):
                low[np.uint64(b * step)] += lower * line[b]
                high[np.uint64(b * step)] += upper * line[b]
