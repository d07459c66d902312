"""One column of voxels and its shadow on an upright panel.

Voxels are indexed (a, b, c), and a column runs along c. The panel's pixels are indexed (u, v), and upright means
that the column's shadow runs along v, so the weights separate into one factor in u and one in v.
Each factor is the overlap of the voxel with an aperture as wide as the larger of pixel and voxel. For small pixels
that is Joseph's linear interpolation; for large ones it is the distance-driven average, which misses no voxel.
"""

from collections import namedtuple

from .lanes import (
    LANES,
    Floats,
    Ints,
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
    stage,
    store,
    truncate,
    where,
)

MARGIN = 64  # zeros on either side of a line that is resampled
VIEW_NUMBERS = 13  # a 3 × 4 projection matrix, and the number of voxels that a ray climbs in one column
SHADOW_FIELDS = 8

# A resampling along the column. Target i takes `taps` sources from floor(start + step × i) on, weighted by a
# trapezoid of height `cap` and width `base`. `windows` vectors hold the first taps of all lanes; 0 means more than two.
Comb = namedtuple("Comb", "start step base cap taps windows")
# Pixel k across gets gain × min(reach − |k − u|, width). Ranges are half open; v0 and c0 are multiples of LANES.
Shadow = namedtuple("Shadow", "u reach width gain u0 u1 v0 v1 c0 c1 comb")
# The shadows of one column, each [view // LANES, field, view % LANES].
Shadows = namedtuple("Shadows", "real whole")


@inlined
def _ceiling(values: Floats) -> Floats:
    return 0.0 - floor(0.0 - values)


@inlined
def _span(low: Floats, high: Floats, count: int) -> tuple[Ints, Ints]:
    """The indices strictly between low and high, within 0 to count."""
    return truncate(min(max(low + 1.0, 0.0), count)), truncate(_ceiling(min(max(high, 0.0), count)))


@inlined
def _row(views: Pointer, row: int, a: int, b: int) -> Floats:
    at = 4 * LANES * row
    return load(views, at) * a + load(views, at + LANES) * b + load(views, at + 3 * LANES)


@stage
def cast_shadows(views: Pointer, count: int, a: int, b: int, sizes: tuple, to_panel: bool, shadows: Shadows) -> None:
    """Note a column's shadows in views [view // LANES, number, view % LANES], for `splat` or else for `collect`.

    `sizes` are the column's length, and the panel's size in u and v.
    """
    length, nu, nv = sizes
    for first in range(0, count, LANES):
        view = ahead(views, VIEW_NUMBERS * first)
        w = _row(view, 2, a, b)
        magnification = 1.0 / max(w, 1e-3)
        u, v = _row(view, 0, a, b) * magnification, _row(view, 1, a, b) * magnification
        by_a, by_b = load(view, 0) - u * load(view, 8 * LANES), load(view, LANES) - u * load(view, 9 * LANES)
        width = max(magnitude(by_a), magnitude(by_b)) * magnification
        height = load(view, 6 * LANES) * magnification  # voxel c lands at (u, v + height × c)
        aperture, per_height = max(height * load(view, 12 * LANES), 1.0), 1.0 / height
        across, up = (width + max(width, 1.0)) * 0.5, (height + aperture) * 0.5
        u0, u1 = _span(u - across, u + across, nu)
        v0, v1 = _span(v - up, v + height * (length - 1) + up, nv)
        c0, c1 = _span((0.0 - up - v) * per_height, (up - v + (nv - 1)) * per_height, length)
        seen = (floats(1e-3) < w) & (u0 < u1) & (v0 < v1) & (c0 < c1)
        gain = 1.0 / (aperture * max(width, 1.0))
        if to_panel:
            start, step, base, cap = 1.0 - (v + up) * per_height, per_height, 2.0 * up * per_height, floats(1.0)
            gain *= height
        else:
            start, step, base, cap = v - up + 1.0, height, 2.0 * up, height
        taps = truncate(min(max(_ceiling(base - 1e-5), 2.0), 1e6))
        near = (step < 2.1) & (taps < 2 * LANES)
        windows = truncate(where(near, where(step < 0.999, floats(1.0), 2.0), 0.0))
        real, whole = ahead(shadows.real, SHADOW_FIELDS * first), ahead(shadows.whole, SHADOW_FIELDS * first)
        for field, value in enumerate((u, across, width, gain, start, step, base, cap)):
            store(real, field * LANES, value)
        for field, number in enumerate((u0, u1, v0 & -LANES, v1, c0 & -LANES, where(seen, c1, 0), taps, windows)):
            store(whole, field * LANES, number)


@inlined
def _place(view: int) -> int:
    return SHADOW_FIELDS * (view & -LANES) + (view & (LANES - 1))


@inlined
def visible_part(shadows: Shadows, view: int) -> tuple[int, int]:
    """The range of c that a view sees. It starts on a multiple of LANES, and may be empty."""
    numbers = ahead(shadows.whole, _place(view))
    return numbers[4 * LANES], numbers[5 * LANES]


@inlined
def _shadow(shadows: Shadows, view: int) -> Shadow:
    r, n, k = ahead(shadows.real, _place(view)), ahead(shadows.whole, _place(view)), LANES
    comb = Comb(floats(r[4 * k]), floats(r[5 * k]), floats(r[6 * k]), floats(r[7 * k]), n[6 * k], n[7 * k])
    u, reach, width, gain = floats(r[0]), floats(r[k]), floats(r[2 * k]), floats(r[3 * k])
    return Shadow(u, reach, width, gain, n[0], n[k], n[2 * k], n[3 * k], n[4 * k], n[5 * k], comb)


@inlined
def _weight_across(shadow: Shadow, u: int) -> Floats:
    return shadow.gain * min(shadow.reach - magnitude(shadow.u - u), shadow.width)


@inlined
def _first_two(shadow: Shadow, panel: Pointer, pitch: int) -> tuple:
    """The first two lines of the panel that the shadow touches, and their weights. Most shadows touch no more."""
    second = min(shadow.u0 + 1, shadow.u1 - 1)
    weights = _weight_across(shadow, shadow.u0), _weight_across(shadow, second) * (second - shadow.u0)
    return ahead(panel, shadow.u0 * pitch), ahead(panel, second * pitch), weights[0], weights[1]


@inlined
def _tap(source: Pointer, count: int, first: Ints, k: int, windows: int) -> Floats:
    """source[first + k]. Where the lanes lie within one or two vectors, loading and permuting beats gathering."""
    if not windows:
        return gather(source, min(max(first + k, -1), count))
    base = first_of(first, 1)
    offset = first - base
    low = permute(load(source, base + k), offset)
    return low if windows == 1 else where(offset < LANES, low, permute(load(source, base + k + LANES), offset))


@inlined
def _combed(source: Pointer, count: int, targets: Floats, comb: Comb, taps: int, windows: int) -> Floats:
    position = targets * comb.step + comb.start
    lower = floor(position)
    first, rise = truncate(lower), lower + 1.0 - position
    total, fall = min(rise, comb.cap) * _tap(source, count, first, 0, windows), comb.base - 1.0 - rise
    for k in range(1, taps - 1):
        rise += 1.0
        total += min(min(rise, fall), comb.cap) * _tap(source, count, first, k, windows)
        fall -= 1.0
    return total + min(max(fall, 0.0), comb.cap) * _tap(source, count, first, taps - 1, windows)


@inlined
def _splat_first_two(
    column: Pointer, length: int, shadow: Shadow, line: Pointer, lines: tuple, taps: int, windows: int
) -> None:
    left, right, left_weight, right_weight = lines
    targets = floats(counting() + shadow.v0)
    for v in range(shadow.v0, shadow.v1, LANES):
        values = _combed(column, length, targets, shadow.comb, taps, windows)
        add_to(left, v, left_weight * values)
        add_to(right, v, right_weight * values)
        store(line, v, values)
        targets += LANES


@stage
def splat(column: Pointer, length: int, shadows: Shadows, view: int, line: Pointer, panel: Pointer, pitch: int) -> None:
    """Add a column's shadow to a panel [u, pitch]. The column must be 0 beyond its length; `line` is scratch."""
    shadow = _shadow(shadows, view)
    lines, taps, windows = _first_two(shadow, panel, pitch), shadow.comb.taps, shadow.comb.windows
    # Voxels and pixels of about one size need one of two combs, for which the compiler gets constants.
    if taps == 2 and windows == 1:
        _splat_first_two(column, length, shadow, line, lines, 2, 1)
    elif taps == 3 and windows == 2:
        _splat_first_two(column, length, shadow, line, lines, 3, 2)
    else:
        _splat_first_two(column, length, shadow, line, lines, taps, windows)
    for u in range(shadow.u0 + 2, shadow.u1):
        weight, pixels = _weight_across(shadow, u), ahead(panel, u * pitch)
        for v in range(shadow.v0, shadow.v1, LANES):
            add_to(pixels, v, weight * load(line, v))


@inlined
def _fill_column(line: Pointer, pitch: int, shadow: Shadow, column: Pointer, taps: int, windows: int) -> None:
    targets = floats(counting() + shadow.c0)
    for c in range(shadow.c0, shadow.c1, LANES):
        store(column, c, _combed(line, pitch, targets, shadow.comb, taps, windows))
        targets += LANES


@stage
def collect(
    panel: Pointer, pitch: int, shadows: Shadows, view: int, line: Pointer, column: Pointer, length: int
) -> None:
    """The transpose of `splat`: set the visible part of a column from a panel."""
    shadow = _shadow(shadows, view)
    left, right, left_weight, right_weight = _first_two(shadow, panel, pitch)
    for v in range(shadow.v0, shadow.v1, LANES):
        store(line, v, left_weight * load(left, v) + right_weight * load(right, v))
    for u in range(shadow.u0 + 2, shadow.u1):
        weight, pixels = _weight_across(shadow, u), ahead(panel, u * pitch)
        for v in range(shadow.v0, shadow.v1, LANES):
            add_to(line, v, weight * load(pixels, v))
    taps, windows = shadow.comb.taps, shadow.comb.windows
    if taps == 2 and windows == 1:
        _fill_column(line, pitch, shadow, column, 2, 1)
    elif taps == 3 and windows == 2:
        _fill_column(line, pitch, shadow, column, 3, 2)
    else:
        _fill_column(line, pitch, shadow, column, taps, windows)
    store(column, length, 0.0)
