"""The four compiled operations. Each walks the columns of the volume and, within a column, the views.

So a column of the motion's modes is interpolated once for all views, and no moved volume is ever stored. A
column that does not move, as in the air and the couch, is also sampled only once.
"""

from collections import namedtuple

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.compiled import borrowing_kernel

from .blending import Nodes, add_to_fields, along_fields, blend_column, distribute, interpolate, nodes_around
from .density_correction import correct_density, correct_density_gradient
from .footprint import MARGIN, Footprints, collect, find_footprints, splat, visible_part
from .lanes import LANES, Pointer, add_to, address, ahead, inlined, load, store
from .sampling import Cells, locate, sample, sample_at_rest, sample_gradient, scatter, scatter_at_rest
from .scratch import Scratch

# `modes` is [a, b, c // LANES, mode, part, lane], with a and b on the control grid. `node_a` and `node_b` place the
# volume's columns on that grid, as fractional indices. `amplitudes` is [view, mode], `views` as `find_footprints` takes
# them, and `nv` the panel's height.
Setup = namedtuple("Setup", "box voxel_offset tissue modes node_a node_b amplitudes views nv")


@inlined
def _nodes(fields: Array, setup: Setup, a: int, b: int) -> Nodes:
    return nodes_around(fields, setup.node_a[a], setup.node_b[b])


@inlined
def _pointers(scratch: Scratch) -> tuple:
    cells = Cells(address(scratch.keys), address(scratch.within), address(scratch.groups), address(scratch.mixed))
    footprints = Footprints(address(scratch.real), address(scratch.whole))
    column, line = ahead(address(scratch.column), MARGIN), ahead(address(scratch.line), MARGIN)
    return column, line, address(scratch.modes), cells, footprints


@inlined
def _begin_column(
    setup: Setup, a: int, b: int, nu: int, to_panel: bool, modes: Pointer, footprints: Footprints
) -> tuple:
    """Note the column's footprints and modes. Gives where its first voxel samples at rest, and whether it moves."""
    find_footprints(
        address(setup.views), len(setup.amplitudes), a, b, (setup.box.nc, nu, setup.nv), to_panel, footprints
    )
    moves = interpolate(_nodes(setup.modes, setup, a, b), modes)
    return (a + setup.voxel_offset[0], b + setup.voxel_offset[1], setup.voxel_offset[2]), moves


@inlined
def _row(table: Array, row: int, length: int) -> Pointer:
    return ahead(address(table), row * length)


@borrowing_kernel
def forward(volume: Array, setup: Setup, columns: Array, scratch: Scratch, panels: Array) -> None:
    """Add the projections of some columns [k, ab] of the moved volume to panels [view, 1, u, v]."""
    column, line, modes, cells, footprints = _pointers(scratch)
    voxels, box, kinds = address(volume), setup.box, setup.modes.shape[3]
    views, _, nu, pitch = panels.shape
    for k in range(len(columns)):
        origin, moves = _begin_column(setup, columns[k, 0], columns[k, 1], nu, True, modes, footprints)
        if not moves:
            sample_at_rest(voxels, box, origin, column)
            store(column, box.nc, 0.0)
        for view in range(views):
            span, amplitudes = visible_part(footprints, view), _row(setup.amplitudes, view, kinds)
            if not span[1]:
                continue
            if moves:
                sample(voxels, box, cells, locate(box, origin, modes, amplitudes, kinds, span, cells), column)
                if setup.tissue:
                    correct_density(column, modes, amplitudes, kinds, span, setup.tissue)
                store(column, box.nc, 0.0)
            splat(column, box.nc, footprints, view, line, _row(panels, view, nu * pitch), pitch)


@borrowing_kernel
def back(volume: Array, setup: Setup, columns: Array, scratch: Scratch, panels: Array) -> None:
    """Add to the volume what panels [view, u, v] project back through some columns [k, ab]."""
    column, line, modes, cells, footprints = _pointers(scratch)
    voxels, box, kinds, total = address(volume), setup.box, setup.modes.shape[3], address(scratch.changes)
    views, nu, pitch = panels.shape
    for k in range(len(columns)):
        origin, moves = _begin_column(setup, columns[k, 0], columns[k, 1], nu, False, modes, footprints)
        for view in range(views):
            span, amplitudes = visible_part(footprints, view), _row(setup.amplitudes, view, kinds)
            if not span[1]:
                continue
            collect(_row(panels, view, nu * pitch), pitch, footprints, view, line, column, box.nc)
            if moves:
                scatter(voxels, box, cells, locate(box, origin, modes, amplitudes, kinds, span, cells)[1], column)
            else:
                for c in range(span[0], span[1], LANES):
                    add_to(total, c, load(column, c))
        if not moves:
            scatter_at_rest(voxels, box, origin, total)


@borrowing_kernel
def linearise(
    volume: Array, setup: Setup, columns: Array, scratch: Scratch, panels: Array, fields: Array, weights: Array
) -> None:
    """Add to panels [view, change, u, v] the derivatives along Σ_k weights[view, change, k] × fields[k]."""
    column, line, modes, cells, footprints = _pointers(scratch)
    directions, gradients, by_field = address(scratch.fields), address(scratch.gradients), address(scratch.changes)
    box, (views, changes, nu, pitch), kinds = setup.box, panels.shape, setup.modes.shape[3]
    for k in range(len(columns)):
        a, b = columns[k, 0], columns[k, 1]
        if not interpolate(_nodes(fields, setup, a, b), directions):
            continue
        origin, _ = _begin_column(setup, a, b, nu, True, modes, footprints)
        for view in range(views):
            span, amplitudes = visible_part(footprints, view), _row(setup.amplitudes, view, kinds)
            if not span[1]:
                continue
            groups = locate(box, origin, modes, amplitudes, kinds, span, cells)
            sample_gradient(address(volume), box, cells, groups, gradients)
            correct_density_gradient(gradients, modes, amplitudes, kinds, span, setup.tissue)
            along_fields(gradients, directions, fields.shape[3], span, by_field)
            for q in range(view * changes, (view + 1) * changes):
                blend_column(by_field, _row(weights, q, fields.shape[3]), fields.shape[3], span, column)
                store(column, box.nc, 0.0)
                splat(column, box.nc, footprints, view, line, _row(panels, q, nu * pitch), pitch)


@borrowing_kernel
def gradient(
    volume: Array, setup: Setup, columns: Array, scratch: Scratch, panels: Array, total: Array, corner: tuple
) -> None:
    """Add the gradient of ⟨forward, panels⟩ to `total`, which is shaped like the modes from the node `corner` on."""
    column, line, modes, cells, footprints = _pointers(scratch)
    sums, gradients = address(scratch.fields), address(scratch.gradients)
    box, (views, nu, pitch), kinds = setup.box, panels.shape, setup.modes.shape[3]
    for k in range(len(columns)):
        a, b = columns[k, 0], columns[k, 1]
        origin, _ = _begin_column(setup, a, b, nu, False, modes, footprints)
        for view in range(views):
            span, amplitudes = visible_part(footprints, view), _row(setup.amplitudes, view, kinds)
            if not span[1]:
                continue
            collect(_row(panels, view, nu * pitch), pitch, footprints, view, line, column, box.nc)
            groups = locate(box, origin, modes, amplitudes, kinds, span, cells)
            sample_gradient(address(volume), box, cells, groups, gradients)
            correct_density_gradient(gradients, modes, amplitudes, kinds, span, setup.tissue)
            add_to_fields(gradients, column, amplitudes, kinds, span, sums)
        distribute(sums, nodes_around(total, setup.node_a[a] - corner[0], setup.node_b[b] - corner[1]))
