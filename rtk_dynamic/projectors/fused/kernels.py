"""The four compiled operations. Each walks the columns of the volume and, within a column, the views.

So a column of the motion's modes is interpolated once for all views, and no moved volume is ever stored.
"""

from collections import namedtuple

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.compiled import borrowing_kernel

from .blending import Nodes, add_to_fields, along_fields, blend_column, distribute, interpolate, nodes_around
from .density_correction import thin, thin_slopes
from .footprint import MARGIN, Shadows, cast_shadows, collect, splat, visible_part
from .lanes import LANES, Pointer, add_to, address, ahead, inlined, load, store
from .sampling import Box, Cells, locate, sample, sample_slopes, scatter

# `modes` is [control grid a, control grid b, c // LANES, mode, part, lane]. `node_a` and `node_b` are the fractional
# control grid indices of the volume's columns. `amplitudes` is [view, mode], `views` as `cast_shadows` takes them, and
# `nv` the panel's height.
Setup = namedtuple("Setup", "box voxel_offset tissue modes node_a node_b amplitudes views nv")
# One thread's working memory, all for one column. It starts as zeros.
Scratch = namedtuple("Scratch", "column line modes fields slopes changes real whole keys within groups mixed")


@inlined
def _nodes(fields: Array, setup: Setup, a: int, b: int) -> Nodes:
    return nodes_around(fields, setup.node_a[a], setup.node_b[b])


@inlined
def _pointers(scratch: Scratch) -> tuple:
    cells = Cells(address(scratch.keys), address(scratch.within), address(scratch.groups), address(scratch.mixed))
    shadows = Shadows(address(scratch.real), address(scratch.whole))
    column, line = ahead(address(scratch.column), MARGIN), ahead(address(scratch.line), MARGIN)
    return column, line, address(scratch.modes), cells, shadows


@inlined
def _begin_column(setup: Setup, a: int, b: int, nu: int, to_panel: bool, modes: Pointer, shadows: Shadows) -> tuple:
    """Note the column's shadows and modes. Gives where its first voxel samples the volume at rest."""
    cast_shadows(address(setup.views), len(setup.amplitudes), a, b, (setup.box.nc, nu, setup.nv), to_panel, shadows)
    interpolate(_nodes(setup.modes, setup, a, b), modes)
    return a + setup.voxel_offset[0], b + setup.voxel_offset[1], setup.voxel_offset[2]


@inlined
def _row(table: Array, row: int, length: int) -> Pointer:
    return ahead(address(table), row * length)


@inlined
def _is_still(setup: Setup) -> bool:
    return (
        setup.modes.shape[3] == 0
        and setup.voxel_offset[0] == 0
        and setup.voxel_offset[1] == 0
        and setup.voxel_offset[2] == 0
    )


@inlined
def _column_start(box: Box, a: int, b: int) -> int:
    return (a + 1) * box.slab + (b + 1) * box.row + LANES


@borrowing_kernel
def forward(volume: Array, setup: Setup, columns: Array, scratch: Scratch, panels: Array) -> None:
    """Add the projections of some columns [k, ab] of the moved volume to panels [view, 1, u, v]."""
    column, line, modes, cells, shadows = _pointers(scratch)
    voxels, box, kinds, still = address(volume), setup.box, setup.modes.shape[3], _is_still(setup)
    views, _, nu, pitch = panels.shape
    for k in range(len(columns)):
        a, b = columns[k, 0], columns[k, 1]
        origin = _begin_column(setup, a, b, nu, True, modes, shadows)
        if still:
            for c in range(0, box.nc, LANES):
                store(column, c, load(voxels, _column_start(box, a, b) + c))
            store(column, box.nc, 0.0)
        for view in range(views):
            span, amplitudes = visible_part(shadows, view), _row(setup.amplitudes, view, kinds)
            if not span[1]:
                continue
            if not still:
                sample(voxels, box, cells, locate(box, origin, modes, amplitudes, kinds, span, cells), column)
                if setup.tissue:
                    thin(column, modes, amplitudes, kinds, span, setup.tissue)
                store(column, box.nc, 0.0)
            splat(column, box.nc, shadows, view, line, _row(panels, view, nu * pitch), pitch)


@borrowing_kernel
def back(volume: Array, setup: Setup, columns: Array, scratch: Scratch, panels: Array) -> None:
    """Add to the volume what panels [view, u, v] project back through some columns [k, ab]."""
    column, line, modes, cells, shadows = _pointers(scratch)
    voxels, box, kinds, still = address(volume), setup.box, setup.modes.shape[3], _is_still(setup)
    views, nu, pitch = panels.shape
    for k in range(len(columns)):
        a, b = columns[k, 0], columns[k, 1]
        origin = _begin_column(setup, a, b, nu, False, modes, shadows)
        for view in range(views):
            span, amplitudes = visible_part(shadows, view), _row(setup.amplitudes, view, kinds)
            if not span[1]:
                continue
            collect(_row(panels, view, nu * pitch), pitch, shadows, view, line, column, box.nc)
            if still:
                for c in range(span[0], span[1], LANES):
                    add_to(voxels, _column_start(box, a, b) + c, load(column, c))
            else:
                scatter(voxels, box, cells, locate(box, origin, modes, amplitudes, kinds, span, cells)[1], column)


@borrowing_kernel
def linearise(
    volume: Array, setup: Setup, columns: Array, scratch: Scratch, panels: Array, fields: Array, weights: Array
) -> None:
    """Add to panels [view, change, u, v] the derivatives along Σ_k weights[view, change, k] × fields[k]."""
    column, line, modes, cells, shadows = _pointers(scratch)
    directions, slopes, by_field = address(scratch.fields), address(scratch.slopes), address(scratch.changes)
    box, (views, changes, nu, pitch), kinds = setup.box, panels.shape, setup.modes.shape[3]
    for k in range(len(columns)):
        a, b = columns[k, 0], columns[k, 1]
        origin = _begin_column(setup, a, b, nu, True, modes, shadows)
        interpolate(_nodes(fields, setup, a, b), directions)
        for view in range(views):
            span, amplitudes = visible_part(shadows, view), _row(setup.amplitudes, view, kinds)
            if not span[1]:
                continue
            groups = locate(box, origin, modes, amplitudes, kinds, span, cells)
            sample_slopes(address(volume), box, cells, groups, slopes)
            thin_slopes(slopes, modes, amplitudes, kinds, span, setup.tissue)
            along_fields(slopes, directions, fields.shape[3], span, by_field)
            for q in range(view * changes, (view + 1) * changes):
                blend_column(by_field, _row(weights, q, fields.shape[3]), fields.shape[3], span, column)
                store(column, box.nc, 0.0)
                splat(column, box.nc, shadows, view, line, _row(panels, q, nu * pitch), pitch)


@borrowing_kernel
def gradient(
    volume: Array, setup: Setup, columns: Array, scratch: Scratch, panels: Array, total: Array, corner: tuple
) -> None:
    """Add the gradient of ⟨forward, panels⟩ to `total`, which is shaped like the modes from the node `corner` on."""
    column, line, modes, cells, shadows = _pointers(scratch)
    sums, slopes = address(scratch.fields), address(scratch.slopes)
    box, (views, nu, pitch), kinds = setup.box, panels.shape, setup.modes.shape[3]
    for k in range(len(columns)):
        a, b = columns[k, 0], columns[k, 1]
        origin = _begin_column(setup, a, b, nu, False, modes, shadows)
        for view in range(views):
            span, amplitudes = visible_part(shadows, view), _row(setup.amplitudes, view, kinds)
            if not span[1]:
                continue
            collect(_row(panels, view, nu * pitch), pitch, shadows, view, line, column, box.nc)
            groups = locate(box, origin, modes, amplitudes, kinds, span, cells)
            sample_slopes(address(volume), box, cells, groups, slopes)
            thin_slopes(slopes, modes, amplitudes, kinds, span, setup.tissue)
            add_to_fields(slopes, column, amplitudes, kinds, span, sums)
        distribute(sums, nodes_around(total, setup.node_a[a] - corner[0], setup.node_b[b] - corner[1]))
