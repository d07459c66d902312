"""Trilinear samples of the reference volume along one displaced column.

The motion is smooth, so most lanes read the same four columns of the volume at consecutive heights. Lanes are
grouped by that, and each group costs eight plain loads instead of eight gathers. The groups are listed first and
worked off afterwards, because a branch on whether a vector has a second group cannot be predicted.
"""

from collections import namedtuple

from .blending import FIELD, PARTS, blend_of, displaced
from .lanes import (
    LANES,
    Floats,
    Ints,
    Pointer,
    add_to,
    ahead,
    bits,
    first_of,
    floats,
    inlined,
    load,
    mix,
    stage,
    store,
    store_where,
    truncate,
    where,
)

ALL_LANES = (1 << LANES) - 1

# The volume has a rim that repeats its edge, so nothing beyond it needs a test: one voxel in a and b, and LANES in c.
# `slab` and `row` are the distances between neighbours in a and b.
Box = namedtuple("Box", "na nb nc slab row")
# Where a column samples the volume. `keys` is the index of each voxel's lower corner less its lane's number, and
# `within` [c // LANES, abc, lane] its position in that cell. `groups` lists pairs (c, key); `mixed` is scratch.
Cells = namedtuple("Cells", "keys within groups mixed")
Group = namedtuple("Group", "start key lanes a b c")


@inlined
def _split(position: Floats, last: int) -> tuple[Ints, Floats]:
    clamped = min(max(position, 0.0), last)
    index = truncate(clamped)
    return index, clamped - floats(index)


@inlined
def _cell(box: Box, at: tuple) -> tuple:
    """The key, and the place within the cell along a, b and c, of positions in the padded volume."""
    (ia, a), (ib, b), (ic, c) = _split(at[0], box.na), _split(at[1], box.nb), _split(at[2], box.nc + LANES - 1)
    return ia * box.slab + ib * box.row + ic, a, b, c


@stage
def locate(
    box: Box, origin: tuple, modes: Pointer, amplitudes: Pointer, count: int, span: tuple, cells: Cells
) -> tuple:
    """Note the cells of the voxels in `span` of the column that starts at `origin`, and list their groups."""
    a, b, height = floats(origin[0] + 1), floats(origin[1] + 1), floats(origin[2] + span[0] + LANES)
    blend = blend_of(amplitudes, count, FIELD)
    for c in range(span[0], span[1], LANES):
        keys, fa, fb, fc = _cell(box, displaced((a, b, height), ahead(modes, c * count * PARTS), blend))
        store(cells.keys, c, keys)
        store(cells.within, 3 * c, fa)
        store(cells.within, 3 * c + LANES, fb)
        store(cells.within, 3 * c + 2 * LANES, fc)
        height += LANES
    return _list_groups(box, span, cells)


@inlined
def _list_groups(box: Box, span: tuple, cells: Cells) -> tuple[int, int]:
    """Gives the number of groups that are the first of their vector, and the number of all."""
    groups = mixed = 0
    for c in range(span[0], span[1], LANES):
        key = cells.keys[c]
        cells.groups[2 * groups], cells.groups[2 * groups + 1], cells.mixed[mixed] = c, key, c
        groups += 1
        mixed += bits(load(cells.keys, c) == key) != ALL_LANES
    firsts = groups
    for k in range(mixed):
        c = cells.mixed[k]
        keys = load(cells.keys, c)
        pending = ((1 << min(box.nc - c, LANES)) - 1) & ~bits(keys == cells.keys[c])
        while pending:
            key = first_of(keys, pending)
            cells.groups[2 * groups], cells.groups[2 * groups + 1] = c, key
            groups += 1
            pending &= ~bits(keys == key)
    return firsts, groups


@inlined
def _group(cells: Cells, number: int) -> Group:
    c, key = cells.groups[2 * number], cells.groups[2 * number + 1]
    within = ahead(cells.within, 3 * c)
    return Group(c, key, load(cells.keys, c) == key, load(within, 0), load(within, LANES), load(within, 2 * LANES))


@inlined
def _face(volume: Pointer, box: Box, key: int) -> tuple:
    """The values at the four corners of a cell that share a height."""
    far = key + box.slab
    return load(volume, key), load(volume, key + box.row), load(volume, far), load(volume, far + box.row)


@inlined
def _between(low: tuple, high: tuple, fraction: Floats) -> tuple:
    p, q = mix(low[0], high[0], fraction), mix(low[1], high[1], fraction)
    return p, q, mix(low[2], high[2], fraction), mix(low[3], high[3], fraction)


@inlined
def _across(face: tuple, group: Group) -> Floats:
    return mix(mix(face[0], face[1], group.b), mix(face[2], face[3], group.b), group.a)


@inlined
def _value(volume: Pointer, box: Box, group: Group) -> Floats:
    return _across(_between(_face(volume, box, group.key), _face(volume, box, group.key + 1), group.c), group)


@stage
def sample(volume: Pointer, box: Box, cells: Cells, groups: tuple, column: Pointer) -> None:
    """Set the column to the volume's values in the cells."""
    for number in range(groups[0]):
        group = _group(cells, number)
        store(column, group.start, _value(volume, box, group))
    for number in range(groups[0], groups[1]):
        group = _group(cells, number)
        store_where(column, group.start, group.lanes, _value(volume, box, group))


@inlined
def _gradient(volume: Pointer, box: Box, group: Group) -> tuple:
    low, high = _face(volume, box, group.key), _face(volume, box, group.key + 1)
    p, q, r, s = _between(low, high, group.c)
    near, far = mix(p, q, group.b), mix(r, s, group.b)
    rises = high[0] - low[0], high[1] - low[1], high[2] - low[2], high[3] - low[3]
    return far - near, mix(q - p, s - r, group.a), _across(rises, group), mix(near, far, group.a)


@stage
def sample_gradient(volume: Pointer, box: Box, cells: Cells, groups: tuple, gradients: Pointer) -> None:
    """Set gradients [c // LANES, part, lane] to the derivatives of `sample` along a, b and c, and to its values."""
    for number in range(groups[0]):
        group = _group(cells, number)
        for part, values in enumerate(_gradient(volume, box, group)):
            store(gradients, PARTS * group.start + part * LANES, values)
    for number in range(groups[0], groups[1]):
        group = _group(cells, number)
        for part, values in enumerate(_gradient(volume, box, group)):
            store_where(gradients, PARTS * group.start + part * LANES, group.lanes, values)


@inlined
def _add_face(volume: Pointer, box: Box, key: int, values: Floats, group: Group) -> None:
    far = values * group.a
    near = values - far
    add_to(volume, key, near * (1.0 - group.b))
    add_to(volume, key + box.row, near * group.b)
    add_to(volume, key + box.slab, far * (1.0 - group.b))
    add_to(volume, key + box.slab + box.row, far * group.b)


@stage
def scatter(volume: Pointer, box: Box, cells: Cells, groups: int, column: Pointer) -> None:
    """The transpose of `sample`. The column must be 0 beyond its length."""
    # All lower faces, then all upper ones: a load that overlaps a recent store has to wait for it.
    for number in range(groups):
        group = _group(cells, number)
        values = where(group.lanes, load(column, group.start), 0.0)
        _add_face(volume, box, group.key, values - values * group.c, group)
    for number in range(groups):
        group = _group(cells, number)
        values = where(group.lanes, load(column, group.start), 0.0)
        _add_face(volume, box, group.key + 1, values * group.c, group)


@inlined
def _first_at_rest(box: Box, origin: tuple) -> Group:
    """The first vector of a column that does not move. Each further one lies LANES on, and alike in its cells."""
    keys, a, b, c = _cell(box, (floats(origin[0] + 1), floats(origin[1] + 1), floats(origin[2] + LANES)))
    return Group(0, first_of(keys, 1), keys == keys, a, b, c)


@stage
def sample_at_rest(volume: Pointer, box: Box, origin: tuple, column: Pointer) -> None:
    """`sample` for the whole of a column that does not move."""
    group = _first_at_rest(box, origin)
    for c in range(0, box.nc, LANES):
        store(column, c, _value(ahead(volume, c), box, group))


@stage
def scatter_at_rest(volume: Pointer, box: Box, origin: tuple, column: Pointer) -> None:
    """The transpose of `sample_at_rest`; it leaves the column at zero."""
    group = _first_at_rest(box, origin)
    for c in range(0, box.nc, LANES):
        _add_face(volume, box, group.key + c, load(column, c) * (1.0 - group.c), group)
    for c in range(0, box.nc, LANES):
        _add_face(volume, box, group.key + c + 1, load(column, c) * group.c, group)
        store(column, c, 0.0)
