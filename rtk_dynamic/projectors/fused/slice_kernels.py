"""The operations of `kernels` for a volume one voxel thick and a panel of one line.

A column is then a single voxel, so these work along b instead. Each step is a plain loop over one row of voxels,
which LLVM can vectorise; only the reading and adding at computed places stays scalar.
"""

from collections import namedtuple

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.compiled import kernel

# `modes` is [mode, ab, a, b] in voxels, `rows` [a, 2], `amplitudes` [view, mode] and `views` [view, 13].
Setup = namedtuple("Setup", "rows voxel_offset modes amplitudes views")
# One row of voxels. Each samples the cell at `key`, at (a, b) within it, and has a footprint of `width` at `u`, of
# which the line catches a `fraction`. `place` and `weight` are one pixel of that footprint, whose
# `aperture` is that of `footprint`.
Row = namedtuple("Row", "key a b u width fraction place weight value gradient_a gradient_b aperture")

ZERO, HALF, ONE = np.float32(0), np.float32(0.5), np.float32(1)
COPIES = 4  # of the line, so that neighbouring voxels need not wait for each other's sums


@kernel
def _blank_row(count: int) -> Row:
    index, real = np.zeros((2, count), np.uint32), np.zeros((10, count), np.float32)
    return Row(
        index[0], real[0], real[1], real[2], real[3], real[4], index[1], real[5], real[6], real[7], real[8], real[9]
    )


@kernel
def _combine(fields: Array, weights: Array, part: int, a: int, first: int, count: int, total: Array) -> None:
    total[:count] = 0
    for j in range(len(weights)):
        weight, field = weights[j], fields[j, part, a, first:]
        for b in range(count):
            total[b] += weight * field[b]


@kernel
def _locate(setup: Setup, view: int, a: int, first: int, count: int, row: Row) -> None:
    """Find where the row samples the volume, which has a rim of one voxel."""
    na, nb = setup.modes.shape[2:]
    key, along_a, along_b = row.key, row.a, row.b
    _combine(setup.modes, setup.amplitudes[view], 0, a, first, count, along_a)
    _combine(setup.modes, setup.amplitudes[view], 1, a, first, count, along_b)
    start_a, start_b = np.float32(a + 1 + setup.voxel_offset[0]), np.float32(first + 1 + setup.voxel_offset[1])
    for b in range(count):
        x = min(np.float32(na), max(ZERO, along_a[b] + start_a))
        y = min(np.float32(nb), max(ZERO, along_b[b] + start_b + np.float32(np.int32(b))))
        key[b] = np.int32(x) * np.int32(nb + 2) + np.int32(y)
        along_a[b], along_b[b] = x - np.floor(x), y - np.floor(y)


@kernel
def _find_footprints(view: Array, a: int, first: int, count: int, row: Row) -> int:
    """`footprint.find_footprints` for a row of voxels. Gives the most pixels that one footprint touches."""
    ua, ub, u0 = view[0], view[1], view[0] * np.float32(a) + view[1] * np.float32(first) + view[3]
    vb, vc, v0 = view[5], view[6], view[4] * np.float32(a) + view[5] * np.float32(first) + view[7]
    wa, wb, w0 = view[8], view[9], view[8] * np.float32(a) + view[9] * np.float32(first) + view[11]
    centres, widths, fractions, near, taps = row.u, row.width, row.fraction, np.float32(1e-3), np.int32(0)
    apertures = row.aperture
    for b in range(count):
        step = np.float32(np.int32(b))
        w = w0 + wb * step
        magnification = ONE / max(w, near)
        u, v, height = (u0 + ub * step) * magnification, (v0 + vb * step) * magnification, vc * magnification
        width = max(abs(ua - u * wa), abs(ub - u * wb)) * magnification if w > near else ZERO
        aperture = max(ONE, height * view[12])
        centres[b], widths[b] = u, width
        across = max(width * min(view[12], ONE), ONE)
        apertures[b] = across
        overlap = min(max((height + aperture) * HALF - abs(v), ZERO), min(height, aperture))
        fractions[b] = overlap / (aperture * across)
        taps = max(taps, np.int32(np.ceil(width + across)))
    return int(taps)


@kernel
def _tap(tap: int, nu: int, count: int, row: Row) -> None:
    """One pixel of each footprint, on a line with a spare pixel at either end."""
    centres, widths, fractions, place, weight = row.u, row.width, row.fraction, row.place, row.weight
    apertures = row.aperture
    for b in range(count):
        reach = (widths[b] + apertures[b]) * HALF
        u = max(np.floor(centres[b] - reach), -ONE) + np.float32(tap + 1)
        weight[b] = fractions[b] * min(max(reach - abs(u - centres[b]), ZERO), min(widths[b], apertures[b]))
        place[b] = np.int32(min(np.float32(nu), u) + ONE)


@kernel
def _sample(volume: Array, count: int, with_gradient: bool, row: Row) -> None:
    voxels, key, along_a, along_b, value = volume.ravel(), row.key, row.a, row.b, row.value
    next_b, next_a = np.uint64(1), np.uint64(volume.shape[1])
    for b in range(count):
        p, q = voxels[key[b]], voxels[key[b] + next_b]
        r, s = voxels[key[b] + next_a], voxels[key[b] + next_a + next_b]
        low, high = p + along_b[b] * (q - p), r + along_b[b] * (s - r)
        value[b] = low + along_a[b] * (high - low)
        if with_gradient:
            row.gradient_a[b] = high - low
            row.gradient_b[b] = q - p + along_a[b] * (s - r - q + p)


@kernel
def _splat(taps: int, count: int, row: Row, line: Array) -> None:
    place, weight, value = row.place, row.weight, row.value
    for tap in range(min(taps, len(line))):
        _tap(tap, len(line) - 2, count, row)
        for b in range(count):
            line[place[b], b & (COPIES - 1)] += weight[b] * value[b]


@kernel
def _collect(taps: int, count: int, row: Row, line: Array) -> None:
    """The transpose of `_splat`."""
    place, weight, value = row.place, row.weight, row.value
    value[:count] = 0
    for tap in range(min(taps, len(line))):
        _tap(tap, len(line) - 2, count, row)
        for b in range(count):
            value[b] += weight[b] * line[place[b]]


@kernel
def project(volume: Array, setup: Setup, lines: Array, fields: Array, mix: Array) -> None:
    """Add to lines [view, change, u, copy] the moved volume or, if there are fields, its derivatives along `mix`."""
    row = _blank_row(volume.shape[1])
    for view in range(len(lines)):
        for a in range(len(setup.rows)):
            first, count = setup.rows[a, 0], setup.rows[a, 1] - setup.rows[a, 0]
            _locate(setup, view, a, first, count, row)
            _sample(volume, count, len(fields) > 0, row)
            taps = _find_footprints(setup.views[view], a, first, count, row)
            for change in range(lines.shape[1]):
                if len(fields):
                    _combine(fields, mix[view, change], 0, a, first, count, row.a)
                    _combine(fields, mix[view, change], 1, a, first, count, row.b)
                    for b in range(count):
                        row.value[b] = row.gradient_a[b] * row.a[b] + row.gradient_b[b] * row.b[b]
                _splat(taps, count, row, lines[view, change])


@kernel
def back(volume: Array, setup: Setup, lines: Array) -> None:
    """Add to the volume what lines [view, u] project back."""
    row, voxels = _blank_row(volume.shape[1]), volume.reshape(-1)
    key, along_a, along_b, value = row.key, row.a, row.b, row.value
    next_b, next_a = np.uint64(1), np.uint64(volume.shape[1])
    for view in range(len(lines)):
        for a in range(len(setup.rows)):
            first, count = setup.rows[a, 0], setup.rows[a, 1] - setup.rows[a, 0]
            _locate(setup, view, a, first, count, row)
            _collect(_find_footprints(setup.views[view], a, first, count, row), count, row, lines[view])
            for b in range(count):
                high = value[b] * along_a[b]
                low, at, fraction = value[b] - high, key[b], along_b[b]
                voxels[at] += low - low * fraction
                voxels[at + next_b] += low * fraction
                voxels[at + next_a] += high - high * fraction
                voxels[at + next_a + next_b] += high * fraction


@kernel
def gradient(volume: Array, setup: Setup, lines: Array, total: Array) -> None:
    """Add the gradient of ⟨project, lines⟩ to `total`, which is shaped like the modes."""
    row = _blank_row(volume.shape[1])
    value, gradient_a, gradient_b = row.value, row.gradient_a, row.gradient_b
    for view in range(len(lines)):
        for a in range(len(setup.rows)):
            first, count = setup.rows[a, 0], setup.rows[a, 1] - setup.rows[a, 0]
            _locate(setup, view, a, first, count, row)
            _sample(volume, count, len(total) > 0, row)
            _collect(_find_footprints(setup.views[view], a, first, count, row), count, row, lines[view])
            for j in range(len(total)):
                amplitude, by_a, by_b = setup.amplitudes[view, j], total[j, 0, a, first:], total[j, 1, a, first:]
                for b in range(count):
                    by_a[b] += amplitude * value[b] * gradient_a[b]
                    by_b[b] += amplitude * value[b] * gradient_b[b]
