"""Parting a volume's columns [k, ab] between threads, so that none needs a lock."""

from functools import cache, lru_cache, partial
from math import ceil

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array

RUN = 128  # columns that stay together, because neighbours share their footprints' cache lines
TILES_A_THREAD = 2  # in a round, if they fit; a half fan sees some tiles far more than others


class Columns:
    """`all` the columns of a projector. Their partings are kept, since ordered subsets ask for them again and again."""

    def __init__(self, columns: Array) -> None:
        self.all = columns
        self.dealt = cache(partial(dealt, columns))
        self._rounds = lru_cache(4)(partial(rounds_of_tiles, columns))

    def rounds(self, reach: Array, threads: int) -> list[list[Array]]:
        return self._rounds(tuple(np.ceil(reach)), threads)


def dealt(columns: Array, parts: int) -> list[Array]:
    """Parts that each reach all over the volume, and so take equally long in any view."""
    owners = np.arange(len(columns)) // RUN % parts
    return [columns[owners == part] for part in range(parts)]


def rounds_of_tiles(columns: Array, reach: tuple[float, ...], threads: int) -> list[list[Array]]:
    """Up to four rounds of tiles, for columns that each write up to `reach` [ab] voxels beyond themselves.

    Tiles of one round have another tile between them, too thick for both to reach the same voxel.
    """
    if threads == 1 or not len(columns):
        return [[columns]]
    thickness = 2 * np.ceil(reach) + 2
    a = _bands(columns[:, 0], thickness[0], 2 * TILES_A_THREAD * threads)
    along_a = (a.max() + 1) // 2 or 1
    bands_along_b = 2 * ceil(threads / along_a) if along_a < threads else 1
    b = _bands(columns[:, 1], thickness[1], bands_along_b)
    return [
        [columns[(a == i) & (b == j)] for i in range(odd_a, a.max() + 1, 2) for j in range(odd_b, b.max() + 1, 2)]
        for odd_a, odd_b in np.ndindex(2, 2)
    ]


def _bands(places: Array, thickness: float, most: int) -> Array:
    """The band of each place, for as many bands of equal numbers as can keep that thickness."""
    ordered = np.sort(places)
    for count in range(most, 2, -1):
        edges = ordered[np.arange(1, count) * len(ordered) // count]
        if (np.diff(edges) >= thickness).all():
            return np.searchsorted(edges, places, "right")
    return np.zeros_like(places)


def nodes_under(columns: Array, node_a: Array, node_b: Array) -> tuple[slice, slice]:
    """The part of the control grid that some columns read. `node_a` and `node_b` are as in `Setup`."""
    a, b = node_a[columns[:, 0]], node_b[columns[:, 1]]
    return slice(int(a.min()), int(a.max()) + 2), slice(int(b.min()), int(b.max()) + 2)


def columns_near(nodes: Array, columns: Array, node_a: Array, node_b: Array) -> Array:
    """Those that read any of a mask of `nodes` [a, b], be it through the divergence at a neighbour."""
    near = ndimage.maximum_filter(nodes, 4, origin=-1)  # the two nodes around a column, and one more on either side
    return columns[near[node_a[columns[:, 0]].astype(int), node_b[columns[:, 1]].astype(int)]]
