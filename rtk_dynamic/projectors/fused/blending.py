"""Weighted sums of a column's modes: from the control grid's nodes to the column, and from the column to one view.

A column of fields lies in memory as [c // LANES, field, part, lane].
"""

from collections import namedtuple

from rtk_dynamic.core.arrays import Array

from .lanes import (
    LANES,
    Floats,
    Pointer,
    add_to,
    address,
    ahead,
    bits,
    floats,
    inlined,
    load,
    magnitude,
    mix,
    stage,
    store,
)

PARTS = 4  # of a field: its components along a, b and c in voxels, and its divergence
FIELD = PARTS * LANES

# Four columns of the control grid, `size` numbers each, and the fractions by which the upper ones count.
Nodes = namedtuple("Nodes", "first next_a next_b size fraction_a fraction_b")
# Weights for terms that lie `pitch` apart. Three are held in registers, as zeros if there are fewer terms.
Blend = namedtuple("Blend", "weights count pitch first second third at_second at_third")


@inlined
def nodes_around(fields: Array, a: float, b: float) -> Nodes:
    """The nodes of fields [a, b, c // LANES, field, part, lane] around a fractional index."""
    ia, ib, size = int(a), int(b), fields.shape[2] * fields.shape[3] * FIELD
    next_a = fields.shape[1] * size if ia + 1 < fields.shape[0] else 0
    next_b = size if ib + 1 < fields.shape[1] else 0
    return Nodes(ahead(address(fields), (ia * fields.shape[1] + ib) * size), next_a, next_b, size, a - ia, b - ib)


@stage
def interpolate(nodes: Nodes, column: Pointer) -> bool:
    """Set the column, and tell whether any of it is not 0."""
    near, far, a, b = nodes.first, ahead(nodes.first, nodes.next_a), floats(nodes.fraction_a), floats(nodes.fraction_b)
    largest = floats(0.0)
    for i in range(0, nodes.size, LANES):
        low = mix(load(near, i), load(near, i + nodes.next_b), b)
        high = mix(load(far, i), load(far, i + nodes.next_b), b)
        values = mix(low, high, a)
        store(column, i, values)
        largest = max(largest, magnitude(values))
    return bits(floats(0.0) < largest) != 0


@stage
def distribute(column: Pointer, nodes: Nodes) -> None:
    """The transpose of `interpolate`; it leaves the column at zero."""
    near, far, a, b = nodes.first, ahead(nodes.first, nodes.next_a), floats(nodes.fraction_a), floats(nodes.fraction_b)
    for i in range(0, nodes.size, LANES):
        high = load(column, i) * a
        low = load(column, i) - high
        add_to(near, i, low * (1.0 - b))
        add_to(near, i + nodes.next_b, low * b)
        add_to(far, i, high * (1.0 - b))
        add_to(far, i + nodes.next_b, high * b)
        store(column, i, 0.0)


@inlined
def blend_of(weights: Pointer, count: int, pitch: int) -> Blend:
    first = floats(weights[0]) if count > 0 else floats(0.0)
    second, at_second = (floats(weights[1]), pitch) if count > 1 else (floats(0.0), 0)
    third, at_third = (floats(weights[2]), 2 * pitch) if count > 2 else (floats(0.0), 0)
    return Blend(weights, count, pitch, first, second, third, at_second, at_third)


@inlined
def _first_three(start: Floats, terms: Pointer, blend: Blend) -> Floats:
    total = start + blend.first * load(terms, 0) + blend.second * load(terms, blend.at_second)
    return total + blend.third * load(terms, blend.at_third)


@inlined
def blended(terms: Pointer, blend: Blend) -> Floats:
    """Σ_j weights[j] × terms[j]"""
    total = _first_three(floats(0.0), terms, blend)
    for j in range(3, blend.count):
        total += blend.weights[j] * load(terms, j * blend.pitch)
    return total


@inlined
def displaced(origin: tuple, modes: Pointer, blend: Blend) -> tuple:
    """origin + Σ_j weights[j] × modes[j], along a, b and c."""
    a, b = _first_three(origin[0], modes, blend), _first_three(origin[1], ahead(modes, LANES), blend)
    c = _first_three(origin[2], ahead(modes, 2 * LANES), blend)
    for j in range(3, blend.count):
        weight, mode = floats(blend.weights[j]), ahead(modes, j * FIELD)
        a, b, c = a + weight * load(mode, 0), b + weight * load(mode, LANES), c + weight * load(mode, 2 * LANES)
    return a, b, c


@stage
def blend_column(terms: Pointer, weights: Pointer, count: int, span: tuple, column: Pointer) -> None:
    """Set a span of the column from terms [c // LANES, term, lane]."""
    blend = blend_of(weights, count, LANES)
    for c in range(span[0], span[1], LANES):
        store(column, c, blended(ahead(terms, c * count), blend))


@stage
def along_fields(gradients: Pointer, fields: Pointer, count: int, span: tuple, changes: Pointer) -> None:
    """changes[c // LANES, j] = Σ_part gradients[c // LANES, part] × fields[c // LANES, j, part]"""
    for j in range(count):
        for c in range(span[0], span[1], LANES):
            s, d = ahead(gradients, c * PARTS), ahead(fields, c * count * PARTS + j * FIELD)
            change = load(s, 0) * load(d, 0) + load(s, LANES) * load(d, LANES)
            change = change + load(s, 2 * LANES) * load(d, 2 * LANES) + load(s, 3 * LANES) * load(d, 3 * LANES)
            store(changes, c * count + j * LANES, change)


@stage
def add_to_fields(
    gradients: Pointer, column: Pointer, weights: Pointer, count: int, span: tuple, sums: Pointer
) -> None:
    """The transpose of `along_fields` and then `blend_column`, with respect to the fields."""
    for j in range(count):
        weight = floats(weights[j])
        for c in range(span[0], span[1], LANES):
            s, d = ahead(gradients, c * PARTS), ahead(sums, c * count * PARTS + j * FIELD)
            factor = weight * load(column, c)
            add_to(d, 0, factor * load(s, 0))
            add_to(d, LANES, factor * load(s, LANES))
            add_to(d, 2 * LANES, factor * load(s, 2 * LANES))
            add_to(d, 3 * LANES, factor * load(s, 3 * LANES))
