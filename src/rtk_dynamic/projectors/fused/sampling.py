"""Trilinear samples of the reference volume along one displaced column.

The motion is smooth, so most lanes read the same four columns of the volume at consecutive heights. Lanes are
grouped by that, and each group costs eight plain loads instead of eight gathers.
"""

from collections import namedtuple

from ...motion.density import FAT, LUNG
from .lanes import (
    LANES,
    Floats,
    Ints,
    Pointer,
    add_to,
    ahead,
    bits,
    counting,
    first_of,
    floats,
    inlined,
    load,
    recast,
    store,
    truncate,
    where,
)

PARTS = 4  # of a field: its components along a, b and c in voxels, and its divergence

CELL_FIELDS = 5

# The volume has a rim of one voxel that repeats its edge, so slopes beyond it are 0 without a test.
# `slab` and `row` are the distances between neighbours in a and b.
Box = namedtuple("Box", "na nb nc slab row")
# `key` is the index of a lane's lower corner less the lane's number; `live` has a bit for each lane in the column.
# `a`, `b` and `c` are the position within the cell, and `div` is the motion's divergence.
Cells = namedtuple("Cells", "key live a b c div")


@inlined
def displacement(modes: Pointer, amplitudes: Pointer, count: int, pitch: int, c: int) -> tuple:
    """Σ_j amplitudes[j] × modes[j, part, c : c + LANES], for each part."""
    da = db = dc = div = floats(0.0)
    for j in range(count):
        amplitude, at = floats(amplitudes[j]), j * PARTS * pitch + c
        da += amplitude * load(modes, at)
        db += amplitude * load(modes, at + pitch)
        dc += amplitude * load(modes, at + 2 * pitch)
        div += amplitude * load(modes, at + 3 * pitch)
    return da, db, dc, div


@inlined
def _split(position: Floats, count: int) -> tuple[Ints, Floats]:
    clamped = min(max(position, 0.0), count)
    index = truncate(clamped)
    return index, clamped - floats(index)


@inlined
def locate(box: Box, origin: tuple, shift: tuple, c: int, table: Pointer) -> None:
    """Note the cells at origin + (0, 0, c) + shift. Done ahead of sampling, this lets its branches resolve early."""
    ia, fa = _split(shift[0] + (origin[0] + 1), box.na)
    ib, fb = _split(shift[1] + (origin[1] + 1), box.nb)
    ic, fc = _split(shift[2] + floats(counting() + c) + (origin[2] + 1), box.nc)
    at = CELL_FIELDS * c
    store(table, at, recast(ia * box.slab + ib * box.row + ic - counting()))
    store(table, at + LANES, fa)
    store(table, at + 2 * LANES, fb)
    store(table, at + 3 * LANES, fc)
    store(table, at + 4 * LANES, shift[3])


@inlined
def cells_at(box: Box, table: Pointer, c: int) -> Cells:
    at, live = ahead(table, CELL_FIELDS * c), (1 << min(box.nc - c, LANES)) - 1
    return Cells(
        recast(load(at, 0)), live, load(at, LANES), load(at, 2 * LANES), load(at, 3 * LANES), load(at, 4 * LANES)
    )


@inlined
def _edges(volume: Pointer, box: Box, key: int) -> tuple:
    b, a, ab = key + box.row, key + box.slab, key + box.slab + box.row
    return (
        (load(volume, key), load(volume, key + 1)),
        (load(volume, b), load(volume, b + 1)),
        (load(volume, a), load(volume, a + 1)),
        (load(volume, ab), load(volume, ab + 1)),
    )


@inlined
def _either(mask: Floats, new: tuple, old: tuple) -> tuple:
    return where(mask, new[0], old[0]), where(mask, new[1], old[1])


@inlined
def corners(volume: Pointer, box: Box, cells: Cells) -> tuple:
    """Each lane's eight corner values, as the (lower, upper) ends of its cell's four edges along c."""
    key = first_of(cells.key, 1)
    p, q, r, s = _edges(volume, box, key)
    pending = cells.live & ~bits(cells.key == key)
    while pending:
        key = first_of(cells.key, pending)
        same, new = cells.key == key, _edges(volume, box, key)
        p, q = _either(same, new[0], p), _either(same, new[1], q)
        r, s = _either(same, new[2], r), _either(same, new[3], s)
        pending &= ~bits(same)
    return p, q, r, s


@inlined
def mix(low: Floats, high: Floats, share: Floats) -> Floats:
    return low + share * (high - low)


@inlined
def _along_edges(edges: tuple, share: Floats) -> tuple:
    p, q, r, s = edges
    return mix(p[0], p[1], share), mix(q[0], q[1], share), mix(r[0], r[1], share), mix(s[0], s[1], share)


@inlined
def _across_edges(values: tuple, cells: Cells) -> Floats:
    return mix(mix(values[0], values[1], cells.b), mix(values[2], values[3], cells.b), cells.a)


@inlined
def _lung_share(value: Floats, tissue: float) -> Floats:
    """motion.density.lung_share, for lanes."""
    return min(max(FAT / (FAT - LUNG) - value * (1 / (tissue * (FAT - LUNG))), 0.0), 1.0)


@inlined
def value_at(edges: tuple, cells: Cells, tissue: float) -> Floats:
    value = _across_edges(_along_edges(edges, cells.c), cells)
    return value + value * cells.div * _lung_share(value, tissue) if tissue else value


@inlined
def slopes_at(edges: tuple, cells: Cells, tissue: float) -> tuple:
    """The derivatives of `value_at` with respect to each part of the field."""
    p, q, r, s = _along_edges(edges, cells.c)
    rises = edges[0][1] - edges[0][0], edges[1][1] - edges[1][0], edges[2][1] - edges[2][0], edges[3][1] - edges[3][0]
    low, high = mix(p, q, cells.b), mix(r, s, cells.b)
    gain, by_div = floats(1.0), floats(0.0)
    if tissue:
        value = mix(low, high, cells.a)
        share = _lung_share(value, tissue)
        taper = where((share < 1.0) & (floats(0.0) < share), value * (1 / (tissue * (FAT - LUNG))), 0.0)
        gain, by_div = 1.0 + cells.div * (share - taper), value * share
    return gain * (high - low), gain * mix(q - p, s - r, cells.a), gain * _across_edges(rises, cells), by_div


@inlined
def _add_face(volume: Pointer, box: Box, key: int, values: Floats, weights: tuple) -> None:
    add_to(volume, key, values * weights[0])
    add_to(volume, key + box.row, values * weights[1])
    add_to(volume, key + box.slab, values * weights[2])
    add_to(volume, key + box.slab + box.row, values * weights[3])


@inlined
def scatter(volume: Pointer, box: Box, cells: Cells, values: Floats) -> None:
    """The transpose of trilinear sampling. Lanes beyond the column must hold 0."""
    both = cells.a * cells.b
    weights = 1.0 - cells.a - cells.b + both, cells.b - both, cells.a - both, both
    pending = cells.live
    while pending:
        key = first_of(cells.key, pending)
        same = cells.key == key
        group = where(same, values, 0.0)
        upper = group * cells.c
        _add_face(volume, box, key, group - upper, weights)
        _add_face(volume, box, key + 1, upper, weights)
        pending &= ~bits(same)
