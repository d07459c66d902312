"""Fields on the control grid, packed for the kernels as [a, b, c // LANES, field, part, lane] in voxels.

Along c they are interpolated to the volume's voxels here, once; along a and b the kernels do that for each column.
"""

from collections import namedtuple

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.compiled import borrowing_kernel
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
        nodes, divergences = np.empty(fields.shape, np.float32), np.empty(fields[:, 0].shape, np.float32)

        def prepare(k: int) -> None:
            nodes[k] = fields[k]
            divergences[k] = divergence(nodes[k], control_grid)

        in_parallel(prepare, range(len(fields)))
        _in_slabs(nodes, divergences, _placing(layout, control_grid), packed, True)
    return packed


def unpack(layout: Layout, packed: Array, control_grid: Grid) -> Array:
    """The transpose of `pack`."""
    fields = np.zeros((packed.shape[3], 3, *control_grid.shape), np.float32)
    if len(fields):
        divergences = np.zeros(fields[:, 0].shape, np.float32)
        _in_slabs(fields, divergences, _placing(layout, control_grid), packed, False)
        in_parallel(
            lambda job: add_derivative_transposed(divergences[job[0]], control_grid, job[1], fields[job]),
            np.ndindex(fields.shape[:2]),
        )
    return fields


def _in_slabs(fields: Array, divergences: Array, placing: Placing, packed: Array, packs: bool) -> None:
    flat = fields.reshape(len(fields), -1), divergences.reshape(len(fields), -1)
    in_slabs(lambda slab: _exchange(*flat, placing, packed, (slab.start, slab.stop), packs), packed)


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


@borrowing_kernel
def _exchange(fields: Array, divergences: Array, placing: Placing, packed: Array, slab: tuple, packs: bool) -> None:
    """Fill a slab of `packed` along a from the nodes [field, place], or else add its transpose to them."""
    step_a, step_b, step_c = placing.steps
    for a in range(slab[0], slab[1]):
        for k, part, c in np.ndindex(len(fields), PARTS, len(placing.lower)):
            nodes = fields[k, placing.components[part] :] if part < 3 else divergences[k]
            low, high = nodes[a * step_a + placing.lower[c] * step_c :], nodes[a * step_a + placing.upper[c] * step_c :]
            scale = placing.per_mm[part] if part < 3 else np.float32(1)
            upper, line = scale * placing.fraction[c], packed[a, :, c // LANES, k, part, c % LANES]
            for b in range(len(line)):
                node = np.uint64(b * step_b)
                if packs:
                    line[b] = (scale - upper) * low[node] + upper * high[node]
                else:
                    low[node] += (scale - upper) * line[b]
                    high[node] += upper * line[b]
