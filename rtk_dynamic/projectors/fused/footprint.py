"""One column of voxels and its footprint on an upright panel.

Voxels are indexed (a, b, c), and a column runs along c. The panel's pixels are indexed (u, v), and upright means
that the column's footprint runs along v, so the weights separate into one factor in u and one in v.
Each factor is the overlap of the voxel with an aperture as wide as the larger of pixel and voxel. For small pixels
that is Joseph's linear interpolation (1982, doi:10.1109/TMI.1982.4307572). For large ones it is the distance-driven
average of De Man and Basu (2004, doi:10.1088/0031-9155/49/11/024), which misses no voxel.

With a climb of 0 the aperture is one pixel, whatever the voxel. A voxel's weights then have the same sum wherever it
falls between pixels, which filtered back projection needs.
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
FOOTPRINT_FIELDS = 8

# A resampling along the column. Target i takes `taps` sources from floor(start + step × i) on, weighted by a
# trapezoid of height `cap` and width `base`. `windows` vectors hold the first taps of all lanes; 0 means more than two.
ResamplingKernel = namedtuple("ResamplingKernel", "start step base cap taps windows")
# Pixel k across gets gain × min(reach − |k − u|, width). Ranges are half open; v0 and c0 are multiples of LANES.
Footprint = namedtuple("Footprint", "u reach width gain u0 u1 v0 v1 c0 c1 resampling")
# The footprints of one column, each [view // LANES, field, view % LANES].
Footprints = namedtuple("Footprints", "real whole")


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
def find_footprints(
    views: Pointer, count: int, a: int, b: int, sizes: tuple, to_panel: bool, footprints: Footprints
) -> None:
    """Note a column's footprints in views [view // LANES, number, view % LANES], for `splat` or else for `collect`.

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
        aperture_across = max(width * min(load(view, 12 * LANES), 1.0), 1.0)
        across, up = (width + aperture_across) * 0.5, (height + aperture) * 0.5
        u0, u1 = _span(u - across, u + across, nu)
        v0, v1 = _span(v - up, v + height * (length - 1) + up, nv)
        c0, c1 = _span((0.0 - up - v) * per_height, (up - v + (nv - 1)) * per_height, length)
        seen = (floats(1e-3) < w) & (u0 < u1) & (v0 < v1) & (c0 < c1)
        gain = 1.0 / (aperture * aperture_across)
        if to_panel:
            start, step = 1.0 - (v + up) * per_height, per_height
            base, cap = 2.0 * up * per_height, where(aperture < height, aperture * per_height, 1.0)
            gain *= height
        else:
            start, step = v - up + 1.0, height
            base, cap = 2.0 * up, min(height, aperture)
        taps = truncate(min(max(_ceiling(base - 1e-5), 2.0), 1e6))
        # The first taps of eight lanes span 7 × step sources: one vector up to a step of 1, and two up to 15 / 7.
        near = (step < 2.1) & (taps < 2 * LANES)
        windows = truncate(where(near, where(step < 0.999, floats(1.0), 2.0), 0.0))
        real, whole = (
            ahead(footprints.real, FOOTPRINT_FIELDS * first),
            ahead(footprints.whole, FOOTPRINT_FIELDS * first),
        )
        for field, value in enumerate((u, across, min(width, aperture_across), gain, start, step, base, cap)):
            store(real, field * LANES, value)
        for field, number in enumerate((u0, u1, v0 & -LANES, v1, c0 & -LANES, where(seen, c1, 0), taps, windows)):
            store(whole, field * LANES, number)


@inlined
def _place(view: int) -> int:
    return FOOTPRINT_FIELDS * (view & -LANES) + (view & (LANES - 1))


@inlined
def visible_part(footprints: Footprints, view: int) -> tuple[int, int]:
    """The range of c that a view sees. It starts on a multiple of LANES, and may be empty."""
    numbers = ahead(footprints.whole, _place(view))
    return numbers[4 * LANES], numbers[5 * LANES]


@inlined
def _footprint(footprints: Footprints, view: int) -> Footprint:
    r, n, k = ahead(footprints.real, _place(view)), ahead(footprints.whole, _place(view)), LANES
    resampling = ResamplingKernel(
        floats(r[4 * k]), floats(r[5 * k]), floats(r[6 * k]), floats(r[7 * k]), n[6 * k], n[7 * k]
    )
    u, reach, width, gain = floats(r[0]), floats(r[k]), floats(r[2 * k]), floats(r[3 * k])
    return Footprint(u, reach, width, gain, n[0], n[k], n[2 * k], n[3 * k], n[4 * k], n[5 * k], resampling)


@inlined
def _weight_across(footprint: Footprint, u: int) -> Floats:
    return footprint.gain * min(footprint.reach - magnitude(footprint.u - u), footprint.width)


@inlined
def _first_two(footprint: Footprint, panel: Pointer, pitch: int) -> tuple:
    """The first two lines of the panel that the footprint touches, and their weights. Most footprints touch no more."""
    second = min(footprint.u0 + 1, footprint.u1 - 1)
    first_weight = _weight_across(footprint, footprint.u0)
    second_weight = _weight_across(footprint, second) * (second - footprint.u0)  # 0 if there is only one line
    return ahead(panel, footprint.u0 * pitch), ahead(panel, second * pitch), first_weight, second_weight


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
def _resampled(
    source: Pointer, count: int, targets: Floats, resampling: ResamplingKernel, taps: int, windows: int
) -> Floats:
    position = targets * resampling.step + resampling.start
    lower = floor(position)
    first, rise = truncate(lower), lower + 1.0 - position
    total, fall = min(rise, resampling.cap) * _tap(source, count, first, 0, windows), resampling.base - 1.0 - rise
    for k in range(1, taps - 1):
        rise += 1.0
        total += min(min(rise, fall), resampling.cap) * _tap(source, count, first, k, windows)
        fall -= 1.0
    return total + min(max(fall, 0.0), resampling.cap) * _tap(source, count, first, taps - 1, windows)


@inlined
def _splat_first_two(
    column: Pointer, length: int, footprint: Footprint, line: Pointer, lines: tuple, taps: int, windows: int
) -> None:
    left, right, left_weight, right_weight = lines
    targets = floats(counting() + footprint.v0)
    for v in range(footprint.v0, footprint.v1, LANES):
        values = _resampled(column, length, targets, footprint.resampling, taps, windows)
        add_to(left, v, left_weight * values)
        add_to(right, v, right_weight * values)
        store(line, v, values)
        targets += LANES


@stage
def splat(
    column: Pointer, length: int, footprints: Footprints, view: int, line: Pointer, panel: Pointer, pitch: int
) -> None:
    """Add a column's footprint to a panel [u, pitch]. The column must be 0 beyond its length; `line` is scratch."""
    footprint = _footprint(footprints, view)
    lines, taps, windows = _first_two(footprint, panel, pitch), footprint.resampling.taps, footprint.resampling.windows
    # Voxels and pixels of about one size need one of two resampling kernels, for which the compiler gets constants.
    if taps == 2 and windows == 1:
        _splat_first_two(column, length, footprint, line, lines, 2, 1)
    elif taps == 3 and windows == 2:
        _splat_first_two(column, length, footprint, line, lines, 3, 2)
    else:
        _splat_first_two(column, length, footprint, line, lines, taps, windows)
    for u in range(footprint.u0 + 2, footprint.u1):
        weight, pixels = _weight_across(footprint, u), ahead(panel, u * pitch)
        for v in range(footprint.v0, footprint.v1, LANES):
            add_to(pixels, v, weight * load(line, v))


@inlined
def _fill_column(line: Pointer, pitch: int, footprint: Footprint, column: Pointer, taps: int, windows: int) -> None:
    targets = floats(counting() + footprint.c0)
    for c in range(footprint.c0, footprint.c1, LANES):
        store(column, c, _resampled(line, pitch, targets, footprint.resampling, taps, windows))
        targets += LANES


@stage
def collect(
    panel: Pointer, pitch: int, footprints: Footprints, view: int, line: Pointer, column: Pointer, length: int
) -> None:
    """The transpose of `splat`: set the visible part of a column from a panel."""
    footprint = _footprint(footprints, view)
    left, right, left_weight, right_weight = _first_two(footprint, panel, pitch)
    for v in range(footprint.v0, footprint.v1, LANES):
        store(line, v, left_weight * load(left, v) + right_weight * load(right, v))
    for u in range(footprint.u0 + 2, footprint.u1):
        weight, pixels = _weight_across(footprint, u), ahead(panel, u * pitch)
        for v in range(footprint.v0, footprint.v1, LANES):
            add_to(line, v, weight * load(pixels, v))
    taps, windows = footprint.resampling.taps, footprint.resampling.windows
    if taps == 2 and windows == 1:
        _fill_column(line, pitch, footprint, column, 2, 1)
    elif taps == 3 and windows == 2:
        _fill_column(line, pitch, footprint, column, 3, 2)
    else:
        _fill_column(line, pitch, footprint, column, taps, windows)
    store(column, length, 0.0)
