"""One column of voxels and its shadow on an upright panel.

Voxels are indexed (a, b, c), and a column runs along c. The panel's pixels are indexed (u, v), and upright means
that the column's shadow runs along v, so the weights separate into one factor in u and one in v.
Each factor is the overlap of the voxel with an aperture as wide as the larger of pixel and voxel. For small pixels
that is Joseph's linear interpolation; for large ones it is the distance-driven average, which misses no voxel.
"""

import math
from collections import namedtuple

from .lanes import (
    LANES,
    Floats,
    Pointer,
    add_to,
    ahead,
    counting,
    first_of,
    floats,
    floor,
    gather,
    inlined,
    load,
    magnitude,
    permute,
    store,
    truncate,
    where,
)

MARGIN = 64  # zeros on either side of a line that is resampled

# Voxel c lands at (u, v + height × c). Ranges are half open; those of v and c start on a multiple of LANES.
Shadow = namedtuple("Shadow", "seen u width v height aperture u0 u1 v0 v1 c0 c1")


@inlined
def _span(low: float, high: float, count: int) -> tuple[int, int]:
    """The indices strictly between low and high, within 0 to count."""
    return int(min(max(low + 1.0, 0.0), count)), math.ceil(min(max(high, 0.0), count))


@inlined
def shadow_of(view: Pointer, a: int, b: int, length: int, nu: int, nv: int) -> Shadow:
    """`view` is a 3 × 4 projection matrix and, after it, the number of voxels that a ray climbs in one column."""
    w = view[8] * a + view[9] * b + view[11]
    magnification = 1.0 / max(w, 1e-3)
    u = (view[0] * a + view[1] * b + view[3]) * magnification
    width = max(abs(view[0] - u * view[8]), abs(view[1] - u * view[9])) * magnification
    v, height = (view[4] * a + view[5] * b + view[7]) * magnification, view[6] * magnification
    aperture = max(1.0, height * view[12])
    across, up = (width + max(width, 1.0)) / 2, (height + aperture) / 2
    u0, u1 = _span(u - across, u + across, nu)
    v0, v1 = _span(v - up, v + height * (length - 1) + up, nv)
    c0, c1 = _span((-up - v) / height, (nv - 1 + up - v) / height, length)
    seen = w > 1e-3 and u0 < u1 and v0 < v1 and c0 < c1
    return Shadow(seen, u, width, v, height, aperture, u0, u1, v0 & -LANES, v1, c0 & -LANES, c1)


@inlined
def _weight_across(shadow: Shadow, u: int) -> float:
    aperture = max(shadow.width, 1.0)
    return min((shadow.width + aperture) / 2 - abs(u - shadow.u), shadow.width) / aperture


@inlined
def _overlap(distance: Floats, reach: float, cap: float) -> Floats:
    return min(max(reach - magnitude(distance), 0.0), cap)


@inlined
def _resample(
    source: Pointer, count: int, target: Pointer, span: tuple[int, int], start: float, step: float, shape: tuple
) -> None:
    """target[i] = gain × Σ_k clamp(reach − |k − start − step × i|, 0, cap) × source[k], for i in `span`."""
    reach, cap, gain = shape
    taps = math.ceil(2 * reach - 1e-5)
    # Where the lanes' taps lie within one or two vectors, loading and permuting beats gathering.
    windows = 1 if step <= 1.0 else 2 if step * (LANES - 1) <= 2 * LANES - 1 else 0
    if reach > LANES:
        windows = 0
    for i in range(span[0], span[1], LANES):
        centre = floats(counting() + i) * step + start
        first = truncate(floor(centre - reach)) + 1
        base = first_of(first, 1)
        total = floats(0.0)
        if windows == 1:
            offset = min(first - base, LANES - 1)
            distance = floats(offset + base) - centre
            for k in range(base, base + taps):
                total += _overlap(distance, reach, cap) * permute(load(source, k), offset)
                distance += 1.0
        elif windows == 2:
            offset = min(first - base, 2 * LANES - 1)
            distance = floats(offset + base) - centre
            low, lane = offset < LANES, offset & (LANES - 1)
            for k in range(base, base + taps):
                values = where(low, permute(load(source, k), lane), permute(load(source, k + LANES), lane))
                total += _overlap(distance, reach, cap) * values
                distance += 1.0
        else:
            for k in range(taps):
                values = gather(source, min(max(first + k, -1), count))
                total += _overlap(floats(first + k) - centre, reach, cap) * values
        store(target, i, total * gain)


@inlined
def splat(column: Pointer, length: int, shadow: Shadow, line: Pointer, panel: Pointer, pitch: int) -> None:
    """Add a column's shadow to a panel [u, pitch]. `line` is scratch."""
    store(column, length, 0.0)
    size = shadow.aperture / shadow.height
    shape = ((1 + size) / 2, 1.0, 1 / size)
    _resample(column, length, line, (shadow.v0, shadow.v1), -shadow.v / shadow.height, 1 / shadow.height, shape)
    for u in range(shadow.u0, shadow.u1):
        weight, pixels = floats(_weight_across(shadow, u)), ahead(panel, u * pitch)
        for v in range(shadow.v0, shadow.v1, LANES):
            add_to(pixels, v, weight * load(line, v))


@inlined
def collect(panel: Pointer, pitch: int, shadow: Shadow, line: Pointer, column: Pointer, length: int) -> None:
    """The transpose of `splat`: set the visible part of a column from a panel."""
    weight, pixels = floats(_weight_across(shadow, shadow.u0)), ahead(panel, shadow.u0 * pitch)
    for v in range(shadow.v0, shadow.v1, LANES):
        store(line, v, weight * load(pixels, v))
    for u in range(shadow.u0 + 1, shadow.u1):
        weight, pixels = floats(_weight_across(shadow, u)), ahead(panel, u * pitch)
        for v in range(shadow.v0, shadow.v1, LANES):
            add_to(line, v, weight * load(pixels, v))
    shape = ((shadow.height + shadow.aperture) / 2, shadow.height, 1 / shadow.aperture)
    _resample(line, pitch, column, (shadow.c0, shadow.c1), shadow.v, shadow.height, shape)
    store(column, length, 0.0)
