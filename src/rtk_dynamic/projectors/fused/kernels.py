"""The four compiled operations. Each walks the columns of the volume and, within a column, the views.

So a column of the motion's modes is interpolated once for all views, and no moved volume is ever stored.
"""

from collections import namedtuple

from ...arrays import Array
from ...compiled import kernel
from .footprint import MARGIN, Shadow, collect, shadow_of, splat
from .lanes import LANES, Pointer, add_to, address, ahead, floats, inlined, load, store
from .sampling import PARTS, Box, cells_at, corners, displacement, locate, mix, scatter, slopes_at, value_at

# `modes` is [lattice a, lattice b, mode, part, c], dense along c. `node_a` and `node_b` are the fractional lattice
# indices of the volume's columns. `amplitudes` is [view, mode], `views` [view, 13], and `nv` the panel's height.
# `rows` is [a, 2]: the range of b that holds matter.
Setup = namedtuple("Setup", "box rows stagger tissue modes node_a node_b amplitudes views nv")
# One thread's working memory: a column, a line of the panel, a column's cells, and two columns of fields.
Scratch = namedtuple("Scratch", "column line cells modes fields")


@inlined
def _nodes(fields: Array, setup: Setup, a: int, b: int) -> tuple:
    """The four lattice columns around a column of the volume, and the weights of the upper ones."""
    ia, ib = int(setup.node_a[a]), int(setup.node_b[b])
    size = fields.shape[2] * fields.shape[3] * fields.shape[4]
    first = ahead(address(fields), (ia * fields.shape[1] + ib) * size)
    next_a = fields.shape[1] * size if ia + 1 < fields.shape[0] else 0
    next_b = size if ib + 1 < fields.shape[1] else 0
    return first, next_a, next_b, size, floats(setup.node_a[a] - ia), floats(setup.node_b[b] - ib)


@inlined
def _interpolate_column(fields: Array, setup: Setup, a: int, b: int, column: Pointer) -> None:
    first, next_a, next_b, size, fa, fb = _nodes(fields, setup, a, b)
    for i in range(0, size, LANES):
        low = mix(load(first, i), load(first, i + next_b), fb)
        high = mix(load(first, i + next_a), load(first, i + next_a + next_b), fb)
        store(column, i, mix(low, high, fa))


@inlined
def _distribute_column(column: Pointer, setup: Setup, a: int, b: int, fields: Array) -> None:
    """The transpose of `_interpolate_column`; it leaves the column at zero."""
    first, next_a, next_b, size, fa, fb = _nodes(fields, setup, a, b)
    for i in range(0, size, LANES):
        high = load(column, i) * fa
        low = load(column, i) - high
        add_to(first, i, low - low * fb)
        add_to(first, i + next_b, low * fb)
        add_to(first, i + next_a, high - high * fb)
        add_to(first, i + next_a + next_b, high * fb)
        store(column, i, 0.0)


@inlined
def _shadow(setup: Setup, view: int, a: int, b: int, nu: int) -> Shadow:
    return shadow_of(ahead(address(setup.views), view * setup.views.shape[1]), a, b, setup.box.nc, nu, setup.nv)


@inlined
def _locate_column(setup: Setup, modes: Pointer, view: int, a: int, b: int, shadow: Shadow, table: Pointer) -> None:
    """Find where the visible part of a column samples the reference volume."""
    count, origin = setup.modes.shape[2], (a + setup.stagger[0], b + setup.stagger[1], setup.stagger[2])
    amplitudes = ahead(address(setup.amplitudes), view * count)
    for c in range(shadow.c0, shadow.c1, LANES):
        locate(setup.box, origin, displacement(modes, amplitudes, count, setup.modes.shape[4], c), c, table)


@inlined
def _slopes(voxels: Pointer, setup: Setup, table: Pointer, c: int) -> tuple:
    cells = cells_at(setup.box, table, c)
    return slopes_at(corners(voxels, setup.box, cells), cells, setup.tissue)


@inlined
def _pointers(volume: Array, scratch: Scratch) -> tuple:
    column, line = ahead(address(scratch.column), MARGIN), ahead(address(scratch.line), MARGIN)
    voxels = ahead(address(volume), MARGIN)
    return voxels, column, line, address(scratch.cells), address(scratch.modes), address(scratch.fields)


@inlined
def _is_still(setup: Setup) -> bool:
    return setup.modes.shape[2] == 0 and setup.stagger[0] == 0 and setup.stagger[1] == 0 and setup.stagger[2] == 0


@inlined
def _column_start(box: Box, a: int, b: int) -> int:
    return (a + 1) * box.slab + (b + 1) * box.row + 1


@kernel
def forward(volume: Array, setup: Setup, scratch: Scratch, panels: Array) -> None:
    """Add the moved volume's projections to panels [view, u, v]."""
    voxels, column, line, table, modes, _ = _pointers(volume, scratch)
    box, (count, nu, pitch), still = setup.box, panels.shape, _is_still(setup)
    for a in range(box.na):
        for b in range(setup.rows[a, 0], setup.rows[a, 1]):
            _interpolate_column(setup.modes, setup, a, b, modes)
            for view in range(count):
                shadow = _shadow(setup, view, a, b, nu)
                if not shadow.seen:
                    continue
                if still:
                    for c in range(shadow.c0, shadow.c1, LANES):
                        store(column, c, load(voxels, _column_start(box, a, b) + c))
                else:
                    _locate_column(setup, modes, view, a, b, shadow, table)
                    for c in range(shadow.c0, shadow.c1, LANES):
                        cells = cells_at(box, table, c)
                        store(column, c, value_at(corners(voxels, box, cells), cells, setup.tissue))
                splat(column, box.nc, shadow, line, ahead(address(panels), view * nu * pitch), pitch)


@kernel
def back(volume: Array, setup: Setup, scratch: Scratch, panels: Array, first: int, last: int) -> None:
    """Add to the volume what panels [view, u, v] project back through the columns with first ≤ a < last."""
    voxels, column, line, table, modes, _ = _pointers(volume, scratch)
    box, (count, nu, pitch), still = setup.box, panels.shape, _is_still(setup)
    for a in range(first, last):
        for b in range(setup.rows[a, 0], setup.rows[a, 1]):
            _interpolate_column(setup.modes, setup, a, b, modes)
            for view in range(count):
                shadow = _shadow(setup, view, a, b, nu)
                if not shadow.seen:
                    continue
                collect(ahead(address(panels), view * nu * pitch), pitch, shadow, line, column, box.nc)
                if still:
                    for c in range(shadow.c0, shadow.c1, LANES):
                        add_to(voxels, _column_start(box, a, b) + c, load(column, c))
                else:
                    _locate_column(setup, modes, view, a, b, shadow, table)
                    for c in range(shadow.c0, shadow.c1, LANES):
                        scatter(voxels, box, cells_at(box, table, c), load(column, c))


@kernel
def linearise(volume: Array, setup: Setup, scratch: Scratch, panels: Array, fields: Array, weights: Array) -> None:
    """Add to panels [view, change, u, v] the derivatives along Σ_k weights[view, change, k] × fields[k]."""
    voxels, columns, line, table, modes, directions = _pointers(volume, scratch)
    box, (count, changes, nu, pitch) = setup.box, panels.shape
    kinds, height = fields.shape[2], fields.shape[4]
    spacing = scratch.column.shape[1]
    for a in range(box.na):
        for b in range(setup.rows[a, 0], setup.rows[a, 1]):
            _interpolate_column(setup.modes, setup, a, b, modes)
            _interpolate_column(fields, setup, a, b, directions)
            for view in range(count):
                shadow = _shadow(setup, view, a, b, nu)
                if not shadow.seen:
                    continue
                _locate_column(setup, modes, view, a, b, shadow, table)
                for c in range(shadow.c0, shadow.c1, LANES):
                    s = _slopes(voxels, setup, table, c)
                    for q in range(changes):
                        row = ahead(address(weights), (view * changes + q) * kinds)
                        d = displacement(directions, row, kinds, height, c)
                        store(columns, q * spacing + c, s[0] * d[0] + s[1] * d[1] + s[2] * d[2] + s[3] * d[3])
                for q in range(changes):
                    panel = ahead(address(panels), (view * changes + q) * nu * pitch)
                    splat(ahead(columns, q * spacing), box.nc, shadow, line, panel, pitch)


@kernel
def gradient(volume: Array, setup: Setup, scratch: Scratch, panels: Array, total: Array) -> None:
    """Add the gradient of ⟨forward, panels⟩ to `total`, which is shaped like the modes."""
    voxels, column, line, table, modes, sums = _pointers(volume, scratch)
    box, (count, nu, pitch) = setup.box, panels.shape
    kinds, height = total.shape[2], total.shape[4]
    for a in range(box.na):
        for b in range(setup.rows[a, 0], setup.rows[a, 1]):
            _interpolate_column(setup.modes, setup, a, b, modes)
            for view in range(count):
                shadow = _shadow(setup, view, a, b, nu)
                if not shadow.seen:
                    continue
                collect(ahead(address(panels), view * nu * pitch), pitch, shadow, line, column, box.nc)
                _locate_column(setup, modes, view, a, b, shadow, table)
                amplitudes = ahead(address(setup.amplitudes), view * kinds)
                for c in range(shadow.c0, shadow.c1, LANES):
                    s, residual = _slopes(voxels, setup, table, c), load(column, c)
                    for j in range(kinds):
                        weight, at = residual * amplitudes[j], j * PARTS * height + c
                        add_to(sums, at, weight * s[0])
                        add_to(sums, at + height, weight * s[1])
                        add_to(sums, at + 2 * height, weight * s[2])
                        add_to(sums, at + 3 * height, weight * s[3])
            _distribute_column(sums, setup, a, b, total)
